import { Inject, Injectable, Logger } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { Places } from '../transactions/places.js';
import { Units } from '../transactions/units.js';
import { Scopes } from './scopes.js';

/** The options of `TenantScope.acrossTenants`. */
export interface AcrossTenantsOptions {
  /** Why, for the log. */
  reason?: string;
}

/** The one way out of tenant scoping. Inject it. */
@Injectable()
export class TenantScope {
  private readonly logger = new Logger('TenantScope');

  /** @internal */
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Places) private readonly places: Places,
    @Inject(Units) private readonly units: Units,
  ) {}

  /**
   * Runs `fn` with no tenant and with every tenant's rows in reach, then flushes. It stays in the
   * open transaction, if there is one. Each call is logged.
   */
  async acrossTenants<Result>(
    fn: () => Result,
    { reason }: AcrossTenantsOptions = {},
  ): Promise<Awaited<Result>> {
    const { tenant, principal, correlationId } = this.context;
    const caller = { reason, tenant: tenant?.id, principal: principal?.id, correlationId };
    this.logger.log(`Access across tenants: ${JSON.stringify(caller)}`);

    const { scopes, units } = this;
    const { joinable, current } = this.places;
    const unit = (joinable && units.current) ?? units.create(current?.transaction);
    await unit.flush();
    const result = await scopes.run(scopes.across, () => unit.enter(async () => await fn()));
    await unit.flush();
    return result;
  }
}
