// The app of sagas.bench.ts: processes of three steps, each of which writes one row exactly once.
import 'reflect-metadata';
import { Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CommandHandler, Mediator, MessageName } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { PostgresModule } from 'nestjs-mediator/postgres';
import { On, OnTimer, Saga, SagaContext, SagasModule, StartOn } from 'nestjs-mediator/sagas';
import pg from 'pg';

const INSERT = 'insert into effect values ($1, $2)';

class Step {
  constructor(
    readonly key: string,
    readonly step = 1,
  ) {}
}
@MessageName('bench.started')
export class Started extends Step {}
@MessageName('bench.advanced')
class Advanced extends Step {}
@MessageName('bench.ordered')
export class Ordered extends Step {}
@MessageName('bench.write')
class Write extends Step {}
@MessageName('bench.written')
class Written extends Step {}
@MessageName('bench.parked')
export class Parked extends Step {}

const byKey = (event: Step): string => event.key;

export async function startApp(url: string, concurrency: number, onEnd: (key: string) => void) {
  const pool = new pg.Pool({ connectionString: url, max: concurrency });

  /** Each step writes its own row. */
  @Saga('bench.direct')
  class Direct {
    constructor(@Inject(Mediator) private readonly mediator: Mediator) {}

    @StartOn(Started, byKey)
    @On(Advanced, byKey)
    async step({ key, step }: Step, saga: SagaContext): Promise<void> {
      await pool.query(INSERT, [key, step]);
      saga.state = { step };
      if (step < 3) await this.mediator.publish(new Advanced(key, step + 1));
      else {
        saga.complete();
        onEnd(key);
      }
    }
  }

  /** Each row is written by a command, which answers with an event. */
  @Saga('bench.commanding')
  class Commanding {
    @StartOn(Ordered, byKey)
    start({ key }: Step, saga: SagaContext): void {
      saga.enqueue(new Write(key, 1));
    }

    @On(Written, byKey)
    next({ key, step }: Step, saga: SagaContext): void {
      saga.state = { step };
      if (step < 3) return saga.enqueue(new Write(key, step + 1));
      saga.complete();
      onEnd(key);
    }
  }

  @CommandHandler(Write)
  class WriteHandler {
    constructor(@Inject(Mediator) private readonly mediator: Mediator) {}

    async handle({ key, step }: Write): Promise<void> {
      await pool.query(INSERT, [key, step]);
      await this.mediator.publish(new Written(key, step));
    }
  }

  @Saga('bench.waiting')
  class Waiting {
    @StartOn(Parked, byKey)
    start({ key }: Step, saga: SagaContext): void {
      saga.state = { key };
      saga.setTimer('end', 30 * 86_400_000);
      onEnd(key);
    }

    @OnTimer('end')
    end(saga: SagaContext): void {
      saga.complete();
    }
  }

  @Module({
    imports: [
      PostgresModule.forRoot({ pool }),
      JobsModule.forRoot({ worker: { concurrency } }),
      SagasModule.forRoot(),
    ],
    providers: [Direct, Commanding, WriteHandler, Waiting],
  })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  return { mediator: app.get(Mediator), close: () => app.close().then(() => pool.end()) };
}
