import { Document } from '../documents/document.entity.js';
import { Invitation } from '../invitations/invitation.entity.js';
import { Membership } from '../members/membership.entity.js';
import { Namespace } from '../namespaces/namespace.entity.js';
import { Project } from '../projects/project.entity.js';
import { Team } from '../teams/team.entity.js';
import { AccessToken } from '../users/access-token.entity.js';
import { User } from '../users/user.entity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const ENTITIES = [
  AccessToken,
  Document,
  Invitation,
  Membership,
  Namespace,
  Project,
  Team,
  User,
  Workspace,
];
