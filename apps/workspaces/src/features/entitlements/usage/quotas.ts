import { Injectable } from '@nestjs/common';
import { Mediator } from 'nestjs-mediator';
import { Clock } from '../../../platform/running/clock.js';
import { ThresholdReached } from '../events.js';
import { dueThresholds, judge } from '../rules/verdict.js';
import { type EntitlementView, toEntitlementView } from './entitlement.view.js';
import { Ledger, type Meter } from './ledger.js';
import { NotEntitledError } from './not-entitled.error.js';
import { type Standing, Standings } from './standings.js';

/** Takes from a pool and gives back to it, in the caller's transaction. */
@Injectable()
export class Quotas {
  constructor(
    private readonly standings: Standings,
    private readonly ledger: Ledger,
    private readonly mediator: Mediator,
    private readonly clock: Clock,
  ) {}

  /** Takes all of `quantity` or throws `NotEntitledError`. A boolean feature is only checked. */
  async take(feature: string, quantity: number): Promise<EntitlementView> {
    const standing = await this.standings.of(feature);
    const meter = standing.pool.type === 'boolean' ? undefined : await this.ledger.lock(standing);
    const [used = 0] = meter ? await this.ledger.used([standing]) : [];

    const verdict = judge(standing.allowance, used, quantity);
    if (verdict.reason) throw new NotEntitledError(feature, verdict.reason, verdict);
    if (!meter) return toEntitlementView(standing, 0, 1);

    await this.alert(standing, meter, used + quantity);
    await this.ledger.record(meter, feature, quantity);
    return toEntitlementView(standing, used + quantity, 1);
  }

  /** Frees places of a feature that never resets. */
  async giveBack(feature: string, quantity: number): Promise<void> {
    const meter = await this.ledger.lock(await this.standings.of(feature));
    if (meter.total > 0) await this.ledger.record(meter, feature, -Math.min(quantity, meter.total));
  }

  /** One use that passes several thresholds announces the highest, and settles them all. */
  private async alert(standing: Standing, meter: Meter, used: number): Promise<void> {
    const { limit, namespaceId } = standing.allowance;
    const due = dueThresholds(used, limit, meter.alerts, standing.since ?? standing.cycle.start);
    const threshold = due.at(-1);
    if (threshold === undefined) return;

    const now = this.clock.now();
    for (const settled of due) meter.alerts[settled] = now.getTime();
    const details = { feature: standing.pool.code, namespaceId, threshold, used, limit };
    await this.mediator.publish(new ThresholdReached(details, now));
  }
}
