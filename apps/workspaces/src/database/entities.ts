import { ActivityEntry } from '../activity/activity-entry.entity.js';
import { Dashboard, DashboardChange, DashboardProject } from '../dashboard/dashboard.entities.js';
import { Document } from '../documents/document.entity.js';
import { Boost } from '../entitlements/boosts/boost.entity.js';
import { Feature } from '../entitlements/catalog/feature.entity.js';
import { Package } from '../entitlements/catalog/package.entity.js';
import { HeldPackage } from '../entitlements/packages/held-package.entity.js';
import { UsageMeter, UsageRecord } from '../entitlements/usage/usage.entities.js';
import { Invitation } from '../invitations/invitation.entity.js';
import { Membership } from '../members/membership.entity.js';
import { Namespace } from '../namespaces/namespace.entity.js';
import { Project } from '../projects/project.entity.js';
import { Team } from '../teams/team.entity.js';
import { AccessToken } from '../users/access-token.entity.js';
import { User } from '../users/user.entity.js';
import { Webhook } from '../webhooks/webhook.entity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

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
