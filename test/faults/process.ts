// One producer or worker of the fault suite. The suite arms it, and it then kills itself.
import 'reflect-metadata';
import { Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MessageName,
  Notification,
} from 'nestjs-mediator';
import { Job, JobsModule, Schedule } from 'nestjs-mediator/pg-boss';
import { reach, serve } from './member.js';
import {
  cronOf,
  failsOnce,
  POISON_ATTEMPTS,
  type Release,
  rollsBack,
  type Rows,
  ROWS,
} from './script.js';

const [role, url, jobsUrl] = process.argv.slice(2) as ['producer' | 'worker', string, string];
const release = Number(process.argv[5]) as Release;
const orm = (await import(`./on-${process.argv[6]}.js`)).moduleFor(url);

class PlaceOrder {
  constructor(readonly id: number) {}
}

@MessageName('orders.placed', { version: release, upcast: (fields) => fields })
class OrderPlaced {
  constructor(readonly id: number) {}
}

@CommandHandler(PlaceOrder)
class PlaceOrderHandler {
  constructor(
    @Inject(ROWS) private readonly rows: Rows,
    @Inject(Mediator) private readonly mediator: Mediator,
  ) {}

  async handle({ id }: PlaceOrder): Promise<void> {
    await this.rows.addOrder(id);
    reach('written');
    await this.mediator.publish(new OrderPlaced(id));
    reach('before-commit');
    if (rollsBack(id)) throw new Error('Rolled back on purpose.');
  }
}

@Notification(OrderPlaced, { delivery: 'durable', name: 'effects' })
@Job({ attempts: 20, backoff: 100 })
class RecordEffect {
  constructor(
    @Inject(ROWS) private readonly rows: Rows,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  async handle({ id }: OrderPlaced): Promise<void> {
    await this.rows.addEffect(id);
    reach('written');
    if (failsOnce(id) && this.context.job?.attempt === 1) throw new Error('Failed on purpose.');
    await this.context.afterCommit(() => reach('after-commit'));
    reach('before-commit');
  }
}

@Notification(OrderPlaced, { delivery: 'durable', name: 'added' })
@Job({ attempts: 20, backoff: 100 })
class AddedSubscriber {
  handle(): void {}
}

@MessageName('report')
class Report {}

@CommandHandler(Report)
@Schedule(cronOf(release))
class ReportHandler {
  handle(): void {}
}

@MessageName('poison')
class Poison {}

@CommandHandler(Poison)
@Job({ attempts: POISON_ATTEMPTS, backoff: 0 })
class PoisonHandler {
  handle(): Promise<void> {
    return new Promise(() => process.send!('poisoned', () => process.kill(process.pid, 'SIGKILL')));
  }
}

@Module({
  imports: [
    ...orm.imports,
    JobsModule.forRoot({
      connectionString: jobsUrl,
      worker: role === 'worker' && { pollInterval: 500 },
      lostAfter: 10_000,
      pgBoss: { max: 3, superviseIntervalSeconds: 1, monitorIntervalSeconds: 1 },
    }),
  ],
  providers: [
    ...orm.providers,
    PlaceOrderHandler,
    RecordEffect,
    ReportHandler,
    PoisonHandler,
    ...(release === 2 ? [AddedSubscriber] : []),
  ],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, {
  logger: false,
  abortOnError: false,
});
serve(app, (id) => new PlaceOrder(id), new Poison());
