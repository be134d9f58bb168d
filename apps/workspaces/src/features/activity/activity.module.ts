import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { ActivityLog } from './activity-log.js';
import { CountActivityAction, CountActivityHandler } from './count-activity.js';
import { ListActivityAction, ListActivityHandler } from './list-activity.js';
import { PruneActivityHandler } from './prune-activity.js';

@Module({
  providers: [ActivityLog, CountActivityHandler, ListActivityHandler, PruneActivityHandler],
  exports: [ActivityLog],
})
@Service({
  code: 'activity',
  name: 'Activity log',
  version: '1.0.0',
  requires: { workspaces: '^1' },
  health: tableExists('activity_entry'),
})
export class ActivityModule {}

@Module({ controllers: [ListActivityAction, CountActivityAction] })
export class ActivityRoutes {}
