import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import { Controller, Module, Post } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { AsyncContext } from '@nestjs/cqrs';
import { plainToInstance, Transform, Type } from 'class-transformer';
import { ValidateNested } from 'class-validator';
import {
  buildMessage,
  ensureValid,
  JobQueue,
  Mediator,
  MediatorModule,
  MessageName,
  Notification,
} from 'nestjs-mediator';
import { FromRequest } from 'nestjs-mediator/actions';
import { z } from 'zod';
import { echoHandler, serve } from '../actions/http-app.js';
import { start } from '../core/app.js';

const cents = z.number().transform((euros) => euros * 100);
const make = (type, fields) => Object.assign(new type(), fields);

describe('a message that is validated again', () => {
  class Fee {
    static schema = z.object({ amount: cents });
    amount: number;
  }
  @MessageName('pay')
  class Pay {
    static schema = z.object({
      id: z.string().default(randomUUID),
      amount: cents,
      tip: cents.default(50),
      tags: z
        .string()
        .transform((text) => text.split(','))
        .optional(),
      note: z.string().trim().max(5).optional(),
    });
    @ValidateNested() @Type(() => Fee) fee?: Fee;
  }
  const valid = (): Promise<any> =>
    ensureValid(buildMessage(Pay, { amount: 5, tags: 'a,b', fee: { amount: 1 } }));

  it('keeps its values, a random default included', async () => {
    const { mediator } = await start({ providers: [echoHandler(Pay)] });
    const first = await valid();
    expect(first).toMatchObject({ amount: 500, tip: 50, tags: ['a', 'b'], fee: { amount: 100 } });
    const second: any = await mediator.send(first);
    expect(second).toEqual(first);
    expect(await mediator.send(second)).toEqual(first);
  });

  it('has a field that code has changed checked as new input', async () => {
    expect(await ensureValid(Object.assign(await valid(), { note: ' hi ' }))).toMatchObject({
      amount: 500,
      note: 'hi',
    });
    expect(await ensureValid(Object.assign(await valid(), { amount: 7 }))).toMatchObject({
      amount: 700,
    });
    await expect(ensureValid(Object.assign(await valid(), { note: 'too long' }))).rejects.toThrow(
      'note',
    );
    const grown = await valid();
    grown.tags.push('c');
    await expect(ensureValid(grown)).rejects.toThrow('tags');
  });

  it('keeps the keys that its schema has renamed', async () => {
    class Rename {
      static schema = z.object({ new_name: z.string() }).transform((o) => ({ name: o.new_name }));
    }
    const first = await ensureValid(buildMessage(Rename, { new_name: 'a' }));
    expect(await ensureValid(first)).toEqual({ name: 'a' });
  });

  it('is stored in a job as its input, for the worker to transform', async () => {
    @Notification(Pay, { delivery: 'durable', name: 'books' })
    class Books {
      handle() {}
    }
    const stored = [];
    const queue = { enqueue: async ({ message }) => stored.push(make(Pay, message)) };
    const { mediator } = await start({
      providers: [echoHandler(Pay), Books, { provide: JobQueue, useValue: queue }],
    });
    const first = await valid();
    await mediator.enqueue(first);
    await mediator.publish(first);
    expect(await Promise.all(stored.map((each) => ensureValid(each)))).toEqual([first, first]);
  });

  it('reaches a lazy handler with the transforms applied once', async () => {
    @Module({ providers: [echoHandler(Fee)] })
    class FeesModule {}
    @Controller()
    class Fees {
      constructor(
        private readonly loader: LazyModuleLoader,
        private readonly mediator: Mediator,
      ) {}

      @Post('fees')
      async add(@FromRequest() fee: Fee) {
        await this.loader.load(() => FeesModule);
        return this.mediator.send(fee);
      }
    }
    const { app, call } = await serve('express', {
      imports: [MediatorModule],
      controllers: [Fees],
    });
    const { body } = await call('POST', '/fees', { amount: 5 }).finally(() => app.close());
    expect(body).toEqual({ amount: 500 });
  });
});

describe('the schema of a nested instance', () => {
  class Payment {}
  class Card extends Payment {
    static schema = z.object({ amount: z.number().max(10).transform(String) });
  }
  class Order {
    @ValidateNested() @Type(() => Payment) base: Payment;
    @ValidateNested({ each: true }) list: Card[];
    @ValidateNested() map: Map<string, Card>;
    @ValidateNested() inner: unknown;
    @ValidateNested() @Transform(({ value }) => plainToInstance(Card, value)) made: unknown;
  }
  const card = (amount) => make(Card, { amount });

  it.each([
    ['base.amount', (amount) => make(Order, { base: card(amount) })],
    ['list.0.amount', (amount) => make(Order, { list: [card(amount)] })],
    ['map.a.amount', (amount) => make(Order, { map: new Map([['a', card(amount)]]) })],
    ['inner.base.amount', (amount) => make(Order, { inner: make(Order, { base: card(amount) }) })],
    ['made.amount', (amount) => buildMessage(Order, { made: { amount } })],
  ])('runs at %s, where the field does not declare its class', async (path, order) => {
    await expect(ensureValid(order(11))).rejects.toThrow(path);
    expect(await ensureValid(order(10))).not.toEqual(order(10));
  });
});

describe('a message with getters', () => {
  it('has them checked and transformed by its schema', async () => {
    class Tip {
      static schema = z.object({ amount: z.number().max(10).pipe(cents).optional() });
      #amount: number;
      get amount() {
        return this.#amount;
      }
      set amount(value) {
        this.#amount = value;
      }
    }
    await expect(ensureValid(buildMessage(Tip, { amount: 11 }))).rejects.toThrow('amount');
    const valid = await ensureValid(buildMessage(Tip, { amount: 5 }));
    expect([valid.amount, (await ensureValid(valid)).amount]).toEqual([500, 500]);
  });

  it("keeps their values, and its AsyncContext, beside the schema's output", async () => {
    class Tip {
      static schema = z.object({ amount: cents, currency: z.string().default('EUR') });
      readonly #by: string;
      constructor(
        private readonly euros: number,
        by: string,
      ) {
        this.#by = by.trim();
      }
      get amount() {
        return this.euros;
      }
      get by() {
        return this.#by;
      }
    }
    const [tip, context] = [new Tip(5, 'ann'), new AsyncContext()];
    context.attachTo(tip);
    const valid = await ensureValid(await ensureValid(tip));
    expect([valid.amount, valid.by, valid['currency']]).toEqual([500, 'ann', 'EUR']);
    expect(AsyncContext.of(valid)).toBe(context);
  });
});

it('names a schema whose output is not an object', async () => {
  class Search {
    static schema = z.object({ text: z.string() }).transform(({ text }) => text.trim());
  }
  await expect(ensureValid(buildMessage(Search, { text: ' a ' }))).rejects.toThrow(
    'Search.schema gave a string',
  );
});

it('keeps a field that a schema makes undefined, as parse does', async () => {
  class Search {
    static schema = z.object({ text: z.string().transform((text) => text || undefined) });
  }
  const valid = await ensureValid(buildMessage(Search, { text: '' }));
  expect(Object.entries(valid)).toEqual([['text', undefined]]);
});
