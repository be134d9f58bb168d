import { ActivityEntry } from '../features/activity/activity-entry.entity.js';
import {
  Dashboard,
  DashboardChange,
  DashboardProject,
} from '../features/dashboard/dashboard.entities.js';
import { Document } from '../features/documents/document.entity.js';
import { Boost } from '../features/entitlements/boosts/boost.entity.js';
import { Feature } from '../features/entitlements/catalog/feature.entity.js';
import { Package } from '../features/entitlements/catalog/package.entity.js';
import { HeldPackage } from '../features/entitlements/packages/held-package.entity.js';
import { UsageMeter, UsageRecord } from '../features/entitlements/usage/usage.entities.js';
import { Invitation } from '../features/invitations/invitation.entity.js';
import { Membership } from '../features/members/membership.entity.js';
import { Namespace } from '../features/namespaces/namespace.entity.js';
import { Project } from '../features/projects/project.entity.js';
import { Team } from '../features/teams/team.entity.js';
import { AccessToken } from '../features/users/access-token.entity.js';
import { User } from '../features/users/user.entity.js';
import { Webhook } from '../features/webhooks/webhook.entity.js';
import { Workspace } from '../features/workspaces/workspace.entity.js';

export const ENTITIES = [
  AccessToken,
  ActivityEntry,
  Boost,
  Dashboard,
  DashboardChange,
  DashboardProject,
  Document,
  Feature,
  HeldPackage,
  Invitation,
  Membership,
  Namespace,
  Package,
  Project,
  Team,
  UsageMeter,
  UsageRecord,
  User,
  Webhook,
  Workspace,
];
