import {
  canonicalTenant,
  PayloadCodec,
  SYSTEM_PRINCIPAL,
  UnreadablePayloadError,
  type Principal,
  type Tenant,
} from 'nestjs-mediator';
import type { StoredContext } from '../options/jobs-options.js';

export interface JobContext extends StoredContext {
  readonly trace?: Readonly<Record<string, string>>;
}

/** The system is marked beside the principal, so no user's id or permissions can pass for it. */
type Stored = JobContext & { readonly system?: true };

/** Stores who a job runs for. */
export class JobContextCodec {
  private readonly codec = new PayloadCodec();

  encode({ tenant, principal, correlationId, trace }: JobContext): unknown {
    const who = principal === SYSTEM_PRINCIPAL ? { system: true } : { principal: idOf(principal) };
    return this.codec.encode(defined({ tenant: levelsOf(tenant), ...who, correlationId, trace }));
  }

  decode(json: unknown): JobContext {
    const stored = this.codec.decode(json);
    if (typeof stored !== 'object' || stored === null) {
      throw new UnreadablePayloadError('The job does not say whom it runs for.');
    }
    const { tenant, principal, system, correlationId, trace } = stored as Stored;
    return {
      tenant,
      principal: system === true ? SYSTEM_PRINCIPAL : principal,
      correlationId,
      trace,
    };
  }
}

/** As they are spelled, getters included. */
function levelsOf(tenant: Tenant | undefined): object | undefined {
  if (!tenant) return undefined;
  const names = Object.keys(canonicalTenant(tenant));
  return defined(Object.fromEntries(names.map((name) => [name, tenant[name]])));
}

/** Over HTTP the principal may be a whole user record, password hash included. */
function idOf(principal: Principal | undefined): object | undefined {
  return defined(principal && { id: principal.id, permissions: principal.permissions });
}

function defined(fields: object | undefined): object | undefined {
  return (
    fields && Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined))
  );
}
