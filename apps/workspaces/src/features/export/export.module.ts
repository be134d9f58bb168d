import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { ExportWorkspaceAction } from './export-workspace.action.js';

/** Only the route is loaded at the start, and a worker loads nothing of this feature. */
@Module({ controllers: [ExportWorkspaceAction] })
@Service({
  code: 'export',
  name: 'Export',
  version: '1.0.0',
  requires: { namespaces: '^1', teams: '^1', members: '^1', projects: '^1', documents: '^1' },
  health: tableExists('document'),
  critical: false,
})
export class ExportRoutes {}
