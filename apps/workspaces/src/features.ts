import { AccessModule, AccessRoutes } from './features/access/access.module.js';
import { ActivityModule, ActivityRoutes } from './features/activity/activity.module.js';
import { DashboardModule, DashboardRoutes } from './features/dashboard/dashboard.module.js';
import { DemoModule } from './features/demo/demo.module.js';
import { DocumentsModule, DocumentsRoutes } from './features/documents/documents.module.js';
import {
  EntitlementsModule,
  EntitlementsRoutes,
} from './features/entitlements/entitlements.module.js';
import { ExportRoutes } from './features/export/export.module.js';
import { InvitationsModule, InvitationsRoutes } from './features/invitations/invitations.module.js';
import { MembersModule, MembersRoutes } from './features/members/members.module.js';
import { NamespacesModule, NamespacesRoutes } from './features/namespaces/namespaces.module.js';
import { ProjectsModule, ProjectsRoutes } from './features/projects/projects.module.js';
import { TeamsModule, TeamsRoutes } from './features/teams/teams.module.js';
import { UsersModule, UsersRoutes } from './features/users/users.module.js';
import { WebhooksModule, WebhooksRoutes } from './features/webhooks/webhooks.module.js';
import { WorkspacesModule, WorkspacesRoutes } from './features/workspaces/workspaces.module.js';
import { MailModule } from './platform/mail/mail.module.js';
import { SeedingModule } from './platform/seeding/seeding.module.js';
import { JobQueueModule } from './platform/services/job-queue.module.js';
import { ServicesModule, ServicesRoutes } from './platform/services/services.module.js';

/** What every process loads: handlers, subscribers, seeders and service definitions. */
export const FEATURES = [
  UsersModule,
  WorkspacesModule,
  NamespacesModule,
  TeamsModule,
  MembersModule,
  AccessModule,
  InvitationsModule,
  MailModule,
  ProjectsModule,
  DocumentsModule,
  EntitlementsModule,
  WebhooksModule,
  ActivityModule,
  DashboardModule,
  DemoModule,
  SeedingModule,
  JobQueueModule,
  ServicesModule,
];

/** What a worker leaves out. */
export const ROUTES = [
  UsersRoutes,
  WorkspacesRoutes,
  NamespacesRoutes,
  TeamsRoutes,
  MembersRoutes,
  AccessRoutes,
  InvitationsRoutes,
  ProjectsRoutes,
  DocumentsRoutes,
  EntitlementsRoutes,
  WebhooksRoutes,
  ActivityRoutes,
  DashboardRoutes,
  ExportRoutes,
  ServicesRoutes,
];
