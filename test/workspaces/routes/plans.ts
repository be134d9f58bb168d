import type { TestWorkspace } from '../kit.js';
import type { Rows } from './row.js';

const MEMBERS = ['member', 'admin', 'owner'] as const;
const ADMINS = ['admin', 'owner'] as const;
const OPERATOR = ['operator'] as const;

const TRIAL = { packageCode: 'enterprise' };
const BOOST = { feature: 'ai.credits', kind: 'add', amount: 1, duration: 'permanent' };

/** Gives a workspace room for whatever the rows create. */
export async function furnish({ operator }: TestWorkspace) {
  await operator.create('operator/packages', { packageCode: 'enterprise' });
}

async function addOn({ operator }: TestWorkspace) {
  const { id } = await operator.create('operator/packages', { packageCode: 'extra-credits' });
  return { params: { id } };
}

export const rows: Rows = {
  'GET /api/v1/entitlements': { allow: MEMBERS, status: 200 },
  'GET /api/v1/entitlements/{feature}': {
    allow: MEMBERS,
    status: 200,
    prepare: () => ({ params: { feature: 'ai.credits' } }),
  },
  'POST /api/v1/entitlements/{feature}/usage': {
    allow: MEMBERS,
    status: 201,
    prepare: () => ({ params: { feature: 'ai.credits' }, body: { quantity: 1 } }),
  },
  'GET /api/v1/packages': { allow: [...ADMINS, ...OPERATOR], status: 200 },
  'GET /api/v1/boosts': { allow: [...ADMINS, ...OPERATOR], status: 200 },

  'POST /api/v1/operator/packages': {
    allow: OPERATOR,
    status: 201,
    prepare: () => ({ body: { packageCode: 'extra-credits' } }),
  },
  'POST /api/v1/operator/packages/{id}/suspend': { allow: OPERATOR, status: 200, prepare: addOn },
  'POST /api/v1/operator/packages/{id}/cancel': { allow: OPERATOR, status: 200, prepare: addOn },
  'POST /api/v1/operator/packages/{id}/reactivate': {
    allow: OPERATOR,
    status: 200,
    async prepare(workspace) {
      const { params } = await addOn(workspace);
      await workspace.operator.create(`operator/packages/${params.id}/suspend`);
      return { params };
    },
  },
  'POST /api/v1/operator/packages/{id}/renew': {
    allow: OPERATOR,
    status: 200,
    prepare: async (workspace) => ({
      ...(await addOn(workspace)),
      body: { expiresAt: '2999-01-01T00:00:00Z' },
    }),
  },
  'POST /api/v1/operator/trials': {
    allow: OPERATOR,
    status: 201,
    fresh: true,
    prepare: () => ({ body: TRIAL }),
  },
  'GET /api/v1/operator/trials/{id}': {
    allow: OPERATOR,
    status: 200,
    fresh: true,
    prepare: async ({ operator }) => ({
      params: { id: (await operator.create('operator/trials', TRIAL)).id },
    }),
  },
  'POST /api/v1/operator/boosts': {
    allow: OPERATOR,
    status: 201,
    prepare: () => ({ body: BOOST }),
  },
  'DELETE /api/v1/operator/boosts/{id}': {
    allow: OPERATOR,
    status: 204,
    prepare: async ({ operator }) => ({
      params: { id: (await operator.create('operator/boosts', BOOST)).id },
    }),
  },

  'GET /api/v1/webhooks': { allow: ADMINS, status: 200 },
  'POST /api/v1/webhooks': {
    allow: ADMINS,
    status: 201,
    prepare: (_workspace, app) => ({ body: webhookTo(app.url) }),
  },
  'DELETE /api/v1/webhooks/{id}': {
    allow: ADMINS,
    status: 204,
    prepare: async ({ owner }, app) => ({
      params: { id: (await owner.create('webhooks', webhookTo(app.url))).id },
    }),
  },

  'GET /api/v1/activity': { allow: ADMINS, status: 200 },
  'GET /api/v1/activity/count': { allow: ADMINS, status: 200 },
  'GET /api/v1/dashboard': { allow: MEMBERS, status: 200 },
  'POST /api/v1/dashboard/rebuild': { allow: ADMINS, status: 204 },
  'GET /api/v1/export': { allow: ADMINS, status: 200 },
};

/** The app's own loopback address, and an event that a workspace with no limits never has. */
function webhookTo(url: string) {
  return { url, events: ['limit_reached'] };
}
