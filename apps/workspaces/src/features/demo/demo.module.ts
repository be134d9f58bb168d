import { Module } from '@nestjs/common';
import { MembersModule } from '../members/members.module.js';
import { UsersModule } from '../users/users.module.js';
import { DemoPlansSeeder } from './demo-plans.seeder.js';
import { DemoWorkspacesSeeder } from './demo-workspaces.seeder.js';

@Module({
  imports: [MembersModule, UsersModule],
  providers: [DemoPlansSeeder, DemoWorkspacesSeeder],
})
export class DemoModule {}
