import { Global, Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { Service, tableExists } from '../../platform/services/service.js';
import { UsersModule } from '../users/users.module.js';
import { AuthenticateHandler, BearerGuard } from './authenticate.js';
import { ListWorkspacesAction, ListWorkspacesHandler } from './list-workspaces.js';
import { UpdateProfileAction, UpdateProfileHandler } from './update-profile.js';
import { WorkspaceAccess } from './workspace-access.js';

/** Who is calling, and which workspaces they may enter. */
@Service({
  code: 'access',
  name: 'Access',
  version: '1.0.0',
  requires: { users: '^1', namespaces: '^1', members: '^1' },
  health: tableExists('access_token'),
})
@Global()
@Module({
  imports: [UsersModule],
  providers: [WorkspaceAccess, AuthenticateHandler, ListWorkspacesHandler, UpdateProfileHandler],
  exports: [WorkspaceAccess],
})
export class AccessModule {}

@Module({
  controllers: [ListWorkspacesAction, UpdateProfileAction],
  providers: [{ provide: APP_GUARD, useClass: BearerGuard }],
})
export class AccessRoutes {}
