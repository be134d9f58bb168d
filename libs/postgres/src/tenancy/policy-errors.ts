import { MissingTenantError } from 'nestjs-mediator';
import { CrossTenantWriteError } from '../errors.js';
import type { Session } from '../wire/session.js';
import { sqlState } from '../wire/sql-state.js';
import { MISSING_TENANT_SETTING } from './policies.js';

/** Turns a policy's refusal into an error that says what to do. Other errors pass. */
export function explainRefusal(error: unknown, session: Session | undefined): unknown {
  const state = sqlState(error);
  if (!session || (state !== '42704' && state !== '42501')) return error;
  const { message, routine } = error as { message: string; routine?: string };
  const refusedWrite = routine === 'ExecWithCheckOptions';
  if (refusedWrite && session.hasTenant)
    return new CrossTenantWriteError(`PostgreSQL refused a write: ${message}.`, error);
  if (!refusedWrite && !message.includes(MISSING_TENANT_SETTING)) return error;
  if (session.isOwner) {
    return new Error(
      "A statement across tenants met a table's policies, because the database user does not own that table. " +
        'Log in as its owner, or give the user BYPASSRLS.',
      { cause: error },
    );
  }
  const missing = new MissingTenantError(
    'A statement used a tenant-scoped table, but the context lacks a tenant or one of its levels. ' +
      'Run it inside context.run({ tenant }, …) or TenantScope.acrossTenants().',
  );
  return Object.assign(missing, { cause: error });
}
