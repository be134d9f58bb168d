import { Module } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Service, tableExists } from '../../platform/services/service.js';
import { GetDashboardAction, GetDashboardHandler } from './get-dashboard.js';
import { ApplyChange, NoteChange, StartDashboard } from './projection.js';
import { RebuildDashboardAction, RebuildDashboardHandler } from './rebuild-dashboard.js';
import { VersionHeader, Versions } from './versions.js';

@Module({
  providers: [
    ApplyChange,
    GetDashboardHandler,
    NoteChange,
    RebuildDashboardHandler,
    StartDashboard,
    Versions,
  ],
})
@Service({
  code: 'dashboard',
  name: 'Dashboard',
  version: '1.0.0',
  requires: { projects: '^1', documents: '^1' },
  health: tableExists('dashboard'),
  critical: false,
})
export class DashboardModule {}

@Module({
  controllers: [GetDashboardAction, RebuildDashboardAction],
  providers: [{ provide: APP_INTERCEPTOR, useClass: VersionHeader }],
})
export class DashboardRoutes {}
