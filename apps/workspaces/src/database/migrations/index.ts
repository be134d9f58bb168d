import { CreateWorkspaces } from './0001-workspaces.js';
import { CreateEntitlements } from './0002-entitlements.js';
import { CreateActivityAndDashboard } from './0003-activity-and-dashboard.js';
import { AddTrials } from './0004-trials.js';

/** In the order in which they run. Add new ones at the end, and never change one that has shipped. */
export const MIGRATIONS = [
  CreateWorkspaces,
  CreateEntitlements,
  CreateActivityAndDashboard,
  AddTrials,
];
