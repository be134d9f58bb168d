// A producer that starts sagas, or a worker that runs them. Every step and command writes a row.
import 'reflect-metadata';
import { BadRequestException, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CommandHandler, Mediator, MediatorContext, MessageName } from 'nestjs-mediator';
import { Job, JobsModule } from 'nestjs-mediator/pg-boss';
import { On, OnTimer, Saga, SagaContext, SagasModule, StartOn } from 'nestjs-mediator/sagas';
import { reach, serve } from '../member.js';
import { failsOnce, rollsBack } from '../script.js';
import { COMMANDS, isDeclined, isWithdrawn, Ledger } from './script.js';

const [role, url] = process.argv.slice(2) as ['producer' | 'worker', string];
// Every kill is followed by a start, so a process loads only the ORM that it uses.
const orm = await (process.argv.at(-1) === 'typeorm'
  ? import('./on-typeorm.js')
  : import('./on-mikro-orm.js'));

class PlaceOrder {
  constructor(readonly id: number) {}
}

class Line {
  constructor(
    readonly id: number,
    readonly what: string,
  ) {}
}
@MessageName('orders.placed')
class OrderPlaced extends Line {}
@MessageName('orders.apply')
class Apply extends Line {}
@MessageName('orders.applied')
class Applied extends Line {}

@Injectable()
class Effects {
  constructor(
    @Inject(Ledger) private readonly ledger: Ledger,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  /** Writes a row and does `rest`, with a chance to die before and after each. */
  async cause({ id, what }: Line, rest: () => unknown): Promise<void> {
    await this.ledger.write(id, what);
    reach('written');
    await rest();
    if (failsOnce(id) && this.context.job?.attempt === 1) throw new Error('Failed on purpose.');
    if (this.context.job) await this.context.afterCommit(() => reach('after-commit'));
    reach('before-commit');
  }
}

@CommandHandler([PlaceOrder, Apply])
@Job({ attempts: 20, backoff: 100 })
class OrdersHandler {
  constructor(
    @Inject(Effects) private readonly effects: Effects,
    @Inject(Mediator) private readonly mediator: Mediator,
  ) {}

  handle(command: PlaceOrder | Apply): Promise<void> {
    const { id } = command;
    const what = command instanceof Apply ? command.what : 'place';
    return this.effects.cause({ id, what }, async () => {
      if (what.startsWith('undo')) return;
      await this.mediator.publish(new (what === 'place' ? OrderPlaced : Applied)(id, what));
      if (what === 'place' && rollsBack(id)) throw new Error('Rolled back on purpose.');
      if (what === 'charge' && isDeclined(id)) throw new BadRequestException('Declined.');
    });
  }
}

type Context = SagaContext<{ steps: number }>;

@Saga('orders.fulfilment')
@Job({ attempts: 20, backoff: 100 })
class Fulfilment {
  constructor(@Inject(Effects) private readonly effects: Effects) {}

  @StartOn(OrderPlaced, ({ id }) => id)
  @On(Applied, ({ id }) => id)
  next({ id, what }: Line, saga: Context): Promise<void> {
    return this.step(saga, what, () => {
      const command = COMMANDS[(COMMANDS as readonly string[]).indexOf(what) + 1];
      if (command) saga.enqueue(new Apply(id, command), { undo: new Apply(id, `undo ${command}`) });
      else if (!isWithdrawn(id)) saga.complete();
      if (command === 'ship' && isWithdrawn(id)) saga.setTimer('withdraw', (id % 3) * 100);
    });
  }

  @OnTimer('withdraw')
  withdraw(saga: Context): Promise<void> {
    return this.step(saga, 'timer', () => saga.abort('withdrawn'));
  }

  private step(saga: Context, after: string, decide: () => void): Promise<void> {
    saga.state = { steps: (saga.state?.steps ?? 0) + 1 };
    return this.effects.cause({ id: Number(saga.key), what: `step after ${after}` }, decide);
  }
}

@Module({
  imports: [
    ...orm.modulesFor(url),
    JobsModule.forRoot({
      worker: role === 'worker' && { pollInterval: 500 },
      lostAfter: 10_000,
      pgBoss: { max: 3 },
    }),
    SagasModule.forRoot(),
  ],
  providers: [orm.ledger, Effects, OrdersHandler, Fulfilment],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, {
  logger: false,
  abortOnError: false,
});
serve(app, (id) => new PlaceOrder(id));
