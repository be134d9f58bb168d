import { Module } from '@nestjs/common';
import { TerminusModule } from '@nestjs/terminus';
import { CheckHealthAction, CheckHealthHandler } from './check-health.js';
import { ServiceRegistry } from './service-registry.js';

@Module({ imports: [TerminusModule], providers: [ServiceRegistry, CheckHealthHandler] })
export class ServicesModule {}

@Module({ controllers: [CheckHealthAction] })
export class ServicesRoutes {}
