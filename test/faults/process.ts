// One producer or worker of the fault suite. The suite arms it, and it then kills itself.
import 'reflect-metadata';
import { EntityManager } from '@mikro-orm/postgresql';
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
import { Effect, Order, ormModules } from '../jobs/orders-database.js';
import {
  cronOf,
  failsOnce,
  POISON_ATTEMPTS,
  rollsBack,
  tenantOf,
  type CrashPoint,
  type Release,
  type Request,
} from './script.js';

const [role, url, jobsUrl] = process.argv.slice(2) as ['producer' | 'worker', string, string];
const release = Number(process.argv[5]) as Release;
let armed: { point: CrashPoint; skip: number } | undefined;

function reach(point: CrashPoint): void {
  if (armed?.point === point && armed.skip-- === 0) process.kill(process.pid, 'SIGKILL');
}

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
    @Inject(EntityManager) private readonly em: EntityManager,
    @Inject(Mediator) private readonly mediator: Mediator,
  ) {}

  async handle({ id }: PlaceOrder): Promise<void> {
    await this.em.persist(Object.assign(new Order(), { id })).flush();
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
    @Inject(EntityManager) private readonly em: EntityManager,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  async handle({ id }: OrderPlaced): Promise<void> {
    await this.em.persist(Object.assign(new Effect(), { orderId: id })).flush();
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
    ...ormModules(url, 5),
    JobsModule.forRoot({
      connectionString: jobsUrl,
      worker: role === 'worker' && { pollInterval: 500 },
      lostAfter: 10_000,
      pgBoss: { max: 3, superviseIntervalSeconds: 1, monitorIntervalSeconds: 1 },
    }),
  ],
  providers: [
    PlaceOrderHandler,
    RecordEffect,
    ReportHandler,
    PoisonHandler,
    ...(release === 2 ? [AddedSubscriber] : []),
  ],
})
class AppModule {}

process.on('disconnect', () => process.exit());
const app = await NestFactory.createApplicationContext(AppModule, {
  logger: false,
  abortOnError: false,
});
const [mediator, context] = [app.get(Mediator), app.get(MediatorContext)];

async function place(id: number): Promise<void> {
  const committed = await context
    .run({ tenant: { id: tenantOf(id) } }, () => mediator.send(new PlaceOrder(id)))
    .then(
      () => true,
      () => false,
    );
  if (committed) reach('after-commit');
  process.send!({ id, committed });
}

process.on('message', (request: Request) => {
  if (request === 'close') void app.close().then(() => process.exit());
  else if (request === 'poison')
    void context.run({ tenant: { id: 'poisoner' } }, () => mediator.enqueue(new Poison()));
  else if ('point' in request) armed = request;
  else void place(request.id);
});
process.send!('ready');
