import { MissingTenantError } from 'nestjs-mediator';
import { CrossTenantWriteError } from '../errors.js';
import { sqlState } from '../sql-state.js';
import { MISSING_TENANT_SETTING } from './tenant-scoped.js';

/** Turns a policy's refusal into the error that the ORM's own checks raise. Other errors pass. */
export function explainRefusal(error: unknown, hasTenant: boolean): unknown {
  const state = sqlState(error);
  if (state !== '42704' && state !== '42501') return error;
  const { message, routine } = error as { message: string; routine?: string };
  const refusedWrite = routine === 'ExecWithCheckOptions';
  if (refusedWrite && hasTenant)
    return new CrossTenantWriteError(`PostgreSQL refused a write: ${message}.`, error);
  if (!refusedWrite && !message.includes(MISSING_TENANT_SETTING)) return error;
  const missing = new MissingTenantError(
    'A statement used a @TenantScoped() table, but the context lacks a tenant or one of its levels. ' +
      'Run it inside context.run({ tenant }, …) or TenantScope.acrossTenants().',
  );
  return Object.assign(missing, { cause: error });
}
