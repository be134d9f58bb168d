import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { CreateProjectAction, CreateProjectHandler } from './create-project.js';
import { DeleteProjectAction, DeleteProjectHandler } from './delete-project.js';
import { GetProjectAction, GetProjectHandler } from './get-project.js';
import { ListProjectsAction, ListProjectsHandler } from './list-projects.js';
import { UpdateProjectAction, UpdateProjectHandler } from './update-project.js';

@Service({
  code: 'projects',
  name: 'Projects',
  version: '1.0.0',
  requires: { workspaces: '^1', entitlements: '^1' },
  health: tableExists('project'),
})
@Module({
  providers: [
    CreateProjectHandler,
    DeleteProjectHandler,
    GetProjectHandler,
    ListProjectsHandler,
    UpdateProjectHandler,
  ],
})
export class ProjectsModule {}

@Module({
  controllers: [
    CreateProjectAction,
    ListProjectsAction,
    GetProjectAction,
    UpdateProjectAction,
    DeleteProjectAction,
  ],
})
export class ProjectsRoutes {}
