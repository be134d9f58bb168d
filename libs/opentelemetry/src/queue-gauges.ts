import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
  Optional,
} from '@nestjs/common';
import { type BatchObservableCallback, type MeterProvider, metrics } from '@opentelemetry/api';
import { Jobs } from 'nestjs-mediator';
import { SCOPE } from './operation.js';

const FIND_PROVIDER_EVERY_MS = 1_000;

/** Reads the queues' depth and age whenever the SDK collects metrics, in an app that has jobs. */
@Injectable()
export class QueueGauges implements OnApplicationBootstrap, OnModuleDestroy {
  private current?: { provider: MeterProvider; remove(): void };
  private timer?: NodeJS.Timeout;

  constructor(@Optional() @Inject(Jobs) private readonly jobs?: Jobs) {}

  onApplicationBootstrap(): void {
    const { jobs } = this;
    if (!jobs) return;
    this.register(jobs);
    // The SDK may register its provider later, and nothing announces that.
    this.timer = setInterval(() => this.register(jobs), FIND_PROVIDER_EVERY_MS).unref();
  }

  onModuleDestroy(): void {
    clearInterval(this.timer);
    this.current?.remove();
  }

  private register(jobs: Jobs): void {
    const provider = metrics.getMeterProvider();
    if (this.current?.provider === provider) return;
    this.current?.remove();
    const meter = provider.getMeter(SCOPE);
    const depth = meter.createObservableGauge('mediator.queue.jobs', {
      description: 'The jobs in a queue that are waiting, running or failed.',
      unit: '{job}',
    });
    const age = meter.createObservableGauge('mediator.queue.oldest_due.age', {
      description: 'For how long the oldest waiting job of a queue has been due.',
      unit: 's',
    });
    const observe: BatchObservableCallback = async (result) => {
      for (const stats of await jobs.stats()) {
        const queue = { 'mediator.job.queue': stats.queue };
        for (const state of ['waiting', 'running', 'failed'] as const) {
          result.observe(depth, stats[state], { ...queue, 'mediator.job.state': state });
        }
        result.observe(age, stats.oldestDueAge / 1000, queue);
      }
    };
    meter.addBatchObservableCallback(observe, [depth, age]);
    this.current = {
      provider,
      remove: () => meter.removeBatchObservableCallback(observe, [depth, age]),
    };
  }
}
