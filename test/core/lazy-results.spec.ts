import { AsyncLocalStorage } from 'node:async_hooks';
import { readFile } from 'node:fs/promises';
import {
  type ContextKey,
  MediatorContext,
  principalIdOf,
  QueryHandler,
  type Principal,
} from 'nestjs-mediator';
import { connectable, defer, firstValueFrom, map, of, Subject } from 'rxjs';
import { start } from './app.js';

const a = { tenant: { id: 'a' } };
const b = { tenant: { id: 'b' } };
const KEY: ContextKey<string> = Symbol('key');

/* oxlint-disable unicorn/no-thenable */
class Builder {
  readonly #read: () => unknown;
  constructor(read: () => unknown) {
    this.#read = read;
  }
  where() {
    return this;
  }
  limit() {
    return new Builder(this.#read);
  }
  execute() {
    return Promise.resolve(this.#read());
  }
  then(resolve: (value: unknown) => unknown, reject?: (error: unknown) => unknown) {
    return this.execute().then(resolve, reject);
  }
}

class LazyPromise extends Promise<unknown> {
  read!: () => unknown;
  override then(resolve: any, reject: any): any {
    return Promise.resolve(this.read()).then(resolve, reject);
  }
}

const lazies: [string, (read: () => unknown) => any][] = [
  ['a builder', (read) => new Builder(read)],
  ['a frozen thenable', (read) => Object.freeze({ then: (resolve: any) => resolve(read()) })],
  ['a function', (read) => Object.assign(() => {}, { then: (resolve: any) => resolve(read()) })],
  ['a subclass of Promise', (read) => Object.assign(new LazyPromise(() => {}), { read })],
];

describe.each(lazies)('%s', (_name, lazy) => {
  it('runs in the context of the call that returned it', async () => {
    class Read {}
    @QueryHandler(Read)
    class ReadHandler {
      constructor(private readonly context: MediatorContext) {}
      handle = () => lazy(() => this.context.tenant?.id);
    }
    const { context, mediator } = await start({ providers: [ReadHandler] });
    const query = () => lazy(() => context.tenant?.id);
    const bound = context.run(b, () => context.bind(query));

    const seen = await context.run(a, async () => [
      await context.run(b, query),
      await context.run(b, () => mediator.send(new Read())),
      await bound(),
      await context.withLocal(KEY, 'b', () => lazy(() => context.local(KEY))),
      await context.transact(() => lazy(() => context.inTransaction)),
      await context.run(b, query).then(() => context.tenant?.id),
    ]);
    expect(seen).toEqual(['b', 'b', 'b', 'b', true, 'a']);
  });
});

describe('what context.run returns', () => {
  it('can still be built on, and does not run before it is awaited', async () => {
    const { context } = await start({});
    const reads: unknown[] = [];
    const query = context.run(b, () => new Builder(() => reads.push(context.tenant?.id)));
    expect(query).toBeInstanceOf(Builder);
    await Promise.resolve();
    expect(reads).toEqual([]);
    await context.run(a, async () => {
      await query.where().limit();
      await query.execute();
    });
    expect(reads).toEqual(['b', 'b']);
  });

  it('is the very promise, subject or value that the function returned', async () => {
    const { context } = await start({});
    class Bluebird {
      static resolve() {}
      static race() {}
      then() {}
    }
    const strict = new Proxy(
      {},
      {
        get() {
          throw new Error('no such setting');
        },
      },
    );
    const started = [Promise.resolve(), readFile('package.json'), new Bluebird()];
    for (const value of [
      ...started,
      new Subject(),
      connectable(of(1)),
      strict,
      {},
      () => {},
      null,
    ]) {
      expect(context.run(b, () => value) === value).toBe(true);
    }
  });

  it('is read in that context if it is a generator, or a query that gives one', async () => {
    const { context } = await start({});
    function* now() {
      yield context.tenant?.id;
    }
    async function* later() {
      yield* now();
    }
    const query = { then() {}, stream: later, [Symbol.asyncIterator]: later };
    const seen = [];
    await context.run(a, async () => {
      for (const items of [
        context.run(b, now),
        context.run(b, later),
        context.run(b, () => context.bind(later))(),
        context.run(b, () => query),
        context.run(b, () => query).stream(),
      ]) {
        for await (const tenant of items) seen.push(`${tenant} read by ${context.tenant?.id}`);
      }
    });
    expect(seen).toEqual(Array(5).fill('b read by a'));
  });

  it("keeps a query's getters, setters and private fields working", async () => {
    const { context } = await start({});
    class Query extends Builder {
      #size = 0;
      set size(size: number) {
        this.#size = size;
      }
      get first() {
        return this.limit();
      }
      sizeOf(other: Query) {
        return other.#size;
      }
    }
    const [one, other] = [1, 2].map(() =>
      context.run(b, () => new Query(() => context.tenant?.id)),
    );
    other.size = 3;
    expect(one.sizeOf(other)).toBe(3);
    expect(one.where() === one).toBe(true);
    expect(await context.run(a, async () => await one.first)).toBe('b');
  });

  it("is subscribed to in that context, and leaves the subscriber's operators in theirs", async () => {
    const { context } = await start({});
    const inB = context.run(b, () => defer(() => of(context.tenant?.id)));
    const both = inB.pipe(map((inner) => [inner, context.tenant?.id]));
    expect(await context.run(a, () => firstValueFrom(both))).toEqual(['b', 'a']);
  });
});

describe('context.bind', () => {
  it("runs with the binder's values, and with nobody's transaction or locals", async () => {
    const { context } = await start({});
    const ormStorage = new AsyncLocalStorage<string>();
    const inTransaction = <R>(values: object, fn: () => R) =>
      ormStorage.run('open', () =>
        context.run(values, () =>
          context.withLocal(KEY, 'x', () => context.transact(async () => fn())),
        ),
      );
    const own = {
      ...b,
      principal: { id: 'bob' },
      correlationId: 'one',
      signal: new AbortController().signal,
    };
    const bound = await inTransaction(own, () =>
      context.bind(function (this: string, argument: number) {
        const { tenant, principal, correlationId, signal } = context;
        const open = [context.inTransaction, context.local(KEY), ormStorage.getStore()];
        return { call: [this, argument], tenant, principal, correlationId, signal, open };
      }),
    );
    const seen = await inTransaction({ ...a, principal: { id: 'ann' } }, () => bound.call('it', 1));
    expect(seen).toEqual({ ...own, call: ['it', 1], open: [false, undefined, undefined] });
    expect(seen.signal).toBe(own.signal);
  });

  it("does not take the caller's tenant when it was bound with none", async () => {
    const { context } = await start({});
    expect(
      context.run(
        a,
        context.bind(() => context.tenant),
      ),
    ).toBeUndefined();
  });

  it('refuses what is not a function', async () => {
    const { context } = await start({});
    expect(() => context.bind(undefined as never)).toThrow('needs a function');
  });
});

describe('principalIdOf', () => {
  it.each(['ann', 0, 7n, { toJSON: () => 'oid' }])('returns the id %p as it is', (id) => {
    expect(principalIdOf({ id } as Principal, 'It')).toBe(id);
  });

  it('returns nothing for an anonymous caller', () => {
    expect(principalIdOf(undefined, 'It')).toBeUndefined();
  });

  it.each([undefined, null, '', NaN, {}, true])('refuses the id %p', (id) => {
    expect(() => principalIdOf({ id } as Principal, 'It')).toThrow(/It needs.*principal option/);
  });
});
