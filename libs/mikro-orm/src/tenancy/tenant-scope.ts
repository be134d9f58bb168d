import { Inject, Injectable, Logger } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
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

    const units = this.units;
    const outer = units.frame?.unit;
    const unit = outer?.transaction ? outer : units.create();
    await units.flush(unit);
    const result = await this.scopes.run(this.scopes.across, () => units.enter(unit, fn));
    await units.flush(unit);
    return result;
  }
}
