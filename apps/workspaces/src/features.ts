import { ActivityModule, ActivityRoutes } from './activity/activity.module.js';
import { DashboardModule, DashboardRoutes } from './dashboard/dashboard.module.js';
import { DemoModule } from './demo/demo.module.js';
import { DocumentsModule, DocumentsRoutes } from './documents/documents.module.js';
import { EntitlementsModule, EntitlementsRoutes } from './entitlements/entitlements.module.js';
import { ExportRoutes } from './export/export.module.js';
import { InvitationsModule, InvitationsRoutes } from './invitations/invitations.module.js';
import { MailModule } from './mail/mail.module.js';
import { MembersModule, MembersRoutes } from './members/members.module.js';
import { NamespacesModule, NamespacesRoutes } from './namespaces/namespaces.module.js';
import { ProjectsModule, ProjectsRoutes } from './projects/projects.module.js';
import { SeedingModule } from './seeding/seeding.module.js';
import { JobQueueModule } from './services/job-queue.module.js';
import { ServicesModule, ServicesRoutes } from './services/services.module.js';
import { TeamsModule, TeamsRoutes } from './teams/teams.module.js';
import { UsersModule, UsersRoutes } from './users/users.module.js';
import { WebhooksModule, WebhooksRoutes } from './webhooks/webhooks.module.js';
import { WorkspacesModule, WorkspacesRoutes } from './workspaces/workspaces.module.js';

/** What every process loads: handlers, subscribers, seeders and service definitions. */
export const FEATURES = [
  UsersModule,
  WorkspacesModule,
  NamespacesModule,
  TeamsModule,
  MembersModule,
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
