import { randomUUID } from 'node:crypto';
import type { Client, TestApp, TestWorkspace } from '../kit.js';
import { CALLERS, type Rows } from './row.js';

const USERS = ['outsider', 'member', 'admin', 'owner'] as const;
const MEMBERS = ['member', 'admin', 'owner'] as const;
const ADMINS = ['admin', 'owner'] as const;

const named = () => ({ name: randomUUID() });
const address = () => ({ email: `${randomUUID()}@users.example` });
const team = () => ({ ...named(), permissions: ['projects.read'] });

/** A request for a row that the owner has just created. */
const about =
  (path: string, fields: () => object, body?: () => Record<string, unknown>) =>
  async ({ owner }: TestWorkspace) => ({
    params: { id: (await owner.create(path, fields())).id },
    body: body?.(),
  });

async function aDocument({ owner }: TestWorkspace) {
  const { id: projectId } = await owner.create('projects', named());
  const { id } = await owner.create(`projects/${projectId}/documents`, { title: 'Notes' });
  return { params: { projectId, id } };
}

const aMember = async (workspace: TestWorkspace) => ({
  userId: (await workspace.join('members')).userId,
});

async function anAcceptance(_workspace: TestWorkspace, app: TestApp, caller: Client) {
  const email = caller.email || address().email;
  await (await app.signUp()).create('invitations', { email });
  return { body: { token: await app.invitationToken(email), name: 'Invited' } };
}

const DOCUMENTS = '/api/v1/projects/{projectId}/documents';

export const rows: Rows = {
  'GET /health': { allow: CALLERS, status: 200 },

  'POST /api/v1/operator/users': {
    allow: ['operator'],
    status: 201,
    prepare: () => ({ body: { ...address(), ...named() } }),
  },
  'POST /api/v1/operator/tokens': {
    allow: ['operator'],
    status: 201,
    prepare: ({ owner }) => ({ body: { email: owner.email } }),
  },

  'GET /api/v1/me': { allow: USERS, status: 200 },
  'PATCH /api/v1/me': { allow: USERS, status: 200, prepare: () => ({ body: named() }) },
  'GET /api/v1/me/tokens': { allow: USERS, status: 200 },
  'POST /api/v1/me/tokens': { allow: USERS, status: 201, prepare: () => ({ body: named() }) },
  'DELETE /api/v1/me/tokens/{id}': {
    allow: USERS,
    status: 204,
    prepare: async (_workspace, _app, caller) => ({
      params: { id: (await caller.create('me/tokens', named())).id },
    }),
  },

  'GET /api/v1/workspaces': { allow: USERS, status: 200 },
  'POST /api/v1/workspaces': { allow: USERS, status: 201, prepare: () => ({ body: named() }) },
  'DELETE /api/v1/workspaces/{id}': {
    allow: ['owner'],
    status: 204,
    fresh: true,
    prepare: ({ id }) => ({ params: { id } }),
  },
  'GET /api/v1/workspace': { allow: MEMBERS, status: 200 },
  'PATCH /api/v1/workspace': { allow: ADMINS, status: 200, prepare: () => ({ body: named() }) },
  'POST /api/v1/workspace/leave': {
    allow: MEMBERS,
    status: 204,
    fresh: true,
    prepare: (workspace) => workspace.join('owners').then(() => ({})),
  },
  'POST /api/v1/workspace/hand-over': {
    allow: ['owner'],
    status: 204,
    fresh: true,
    prepare: async (workspace) => ({ body: await aMember(workspace) }),
  },

  'GET /api/v1/namespaces': { allow: MEMBERS, status: 200 },
  'POST /api/v1/namespaces': { allow: ADMINS, status: 201, prepare: () => ({ body: named() }) },
  'PATCH /api/v1/namespaces/{id}': {
    allow: ADMINS,
    status: 200,
    prepare: about('namespaces', named, named),
  },
  'DELETE /api/v1/namespaces/{id}': {
    allow: ADMINS,
    status: 204,
    prepare: about('namespaces', named),
  },

  'GET /api/v1/teams': { allow: MEMBERS, status: 200 },
  'POST /api/v1/teams': { allow: ADMINS, status: 201, prepare: () => ({ body: team() }) },
  'PATCH /api/v1/teams/{id}': { allow: ADMINS, status: 200, prepare: about('teams', team, team) },
  'DELETE /api/v1/teams/{id}': { allow: ADMINS, status: 204, prepare: about('teams', team) },

  'GET /api/v1/members': { allow: MEMBERS, status: 200 },
  'PATCH /api/v1/members/{userId}': {
    allow: ADMINS,
    status: 200,
    prepare: async (workspace) => ({ params: await aMember(workspace), body: { permissions: [] } }),
  },
  'DELETE /api/v1/members/{userId}': {
    allow: ADMINS,
    status: 204,
    prepare: async (workspace) => ({ params: await aMember(workspace) }),
  },

  'GET /api/v1/invitations': { allow: ADMINS, status: 200 },
  'POST /api/v1/invitations': { allow: ADMINS, status: 201, prepare: () => ({ body: address() }) },
  'DELETE /api/v1/invitations/{id}': {
    allow: ADMINS,
    status: 204,
    prepare: about('invitations', address),
  },
  'POST /api/v1/invitations/accept': { allow: CALLERS, status: 200, prepare: anAcceptance },

  'GET /api/v1/projects': { allow: MEMBERS, status: 200 },
  'POST /api/v1/projects': { allow: MEMBERS, status: 201, prepare: () => ({ body: named() }) },
  'GET /api/v1/projects/{id}': { allow: MEMBERS, status: 200, prepare: about('projects', named) },
  'PATCH /api/v1/projects/{id}': {
    allow: MEMBERS,
    status: 200,
    prepare: about('projects', named, named),
  },
  'DELETE /api/v1/projects/{id}': { allow: ADMINS, status: 204, prepare: about('projects', named) },

  [`GET ${DOCUMENTS}`]: { allow: MEMBERS, status: 200, prepare: aDocument },
  [`POST ${DOCUMENTS}`]: {
    allow: MEMBERS,
    status: 201,
    prepare: async (workspace) => ({ ...(await aDocument(workspace)), body: { title: 'More' } }),
  },
  [`GET ${DOCUMENTS}/{id}`]: { allow: MEMBERS, status: 200, prepare: aDocument },
  [`PATCH ${DOCUMENTS}/{id}`]: {
    allow: MEMBERS,
    status: 200,
    prepare: async (workspace) => ({ ...(await aDocument(workspace)), body: { body: 'Text' } }),
  },
  [`DELETE ${DOCUMENTS}/{id}`]: { allow: ADMINS, status: 204, prepare: aDocument },
};
