import { type EntityManager, MikroORM, TransactionContext } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { kernel } from 'nestjs-mediator/postgres';
import {
  type BeginOptions,
  type Connection,
  connectionsOf,
  driverOf,
  extendManager,
  isExplicitTransaction,
  isManagersCall,
  managerBehind,
  pinned,
} from '../mikro-orm-internals.js';
import { Scopes } from '../tenancy/scopes.js';
import { Units } from './units.js';

type TransactionOptions = Parameters<EntityManager['transactional']>[1];

const SCHEMA_TOOLS = ['@mikro-orm/migrator', '@mikro-orm/schema-generator'];
const DEFINITION =
  /^\s*(create|alter|drop|truncate|grant|revoke|comment|vacuum|analyze|reindex)\b/i;

/** Keeps the meaning of MikroORM's own transactions, forks and schema tools behind the gate. */
@Injectable()
export class OwnTransactions {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(MediatorContext) context: MediatorContext,
    @Inject(kernel.Places) private readonly places: kernel.Places,
    @Inject(kernel.Transactions) private readonly transactions: kernel.Transactions,
    @Inject(Units) private readonly units: Units,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    for (const connection of connectionsOf(orm)) this.keepForksApart(connection);
    this.adoptExplicitTransactions();
    if (scopes.hasPolicies) this.freeSchemaTools();
    // MikroORM would turn these into a DriverException, which has neither their class nor their status.
    kernel.intercept(driverOf(orm), 'convertException', (convert, error) =>
      kernel.isOurs(error) || error === context.signal?.reason ? error : convert(error),
    );
  }

  /** An `EntityManager` with no transaction context, such as a fork, asks to stay outside. */
  private keepForksApart(connection: Connection): void {
    kernel.intercept(connection, 'execute', (execute, ...args) => {
      const [sql, , , ctx] = args;
      const run = (): Promise<unknown> => execute(...args);
      if (isManagersCall(args)) return ctx ? run() : this.apart(run);
      return typeof sql === 'string' && DEFINITION.test(sql) ? this.asOwner(run) : run();
    });
    kernel.intercept(connection, 'begin', (begin, options = {}) => {
      if (options.ctx?.isTransaction) return begin(options);
      const em = managerBehind(options);
      const run = (): Promise<unknown> => begin({ ...options, ctx: undefined });
      const joins =
        options.ctx ?? (em ? pinned(em, () => em.isInTransaction()) : !options.sessionContext);
      return joins ? run() : this.apart(run);
    });
  }

  private adoptExplicitTransactions(): void {
    const { orm, places, scopes, transactions, units } = this;
    const { connection } = units;
    kernel.intercept(connection, 'transactional', async (transactional, work, options = {}) => {
      const em = TransactionContext.getEntityManager(orm.em.name);
      // Inside em.begin(), the savepoint is MikroORM's own.
      if (!em || !isExplicitTransaction(options) || options.ctx?.isTransaction) {
        return transactional(work, options);
      }
      await connection.ensureConnection();
      const parent = options.ctx && places.current?.transaction;
      const transaction = transactions.open(parent, modesOf(options));
      const unit = units.create(transaction);
      // Inside that callback MikroORM's own fork serves, and it checks its tenant by itself.
      unit.add(scopes.current, em);
      return transactions.run(transaction, unit, () => work(connection.getClient() as never));
    });

    // With the propagation of @Transactional(), MikroORM joins without a word to the connection.
    extendManager<{
      isInTransaction(): boolean;
      transactional(work: unknown, options?: TransactionOptions): Promise<unknown>;
    }>(
      orm,
      (Base) =>
        class extends Base {
          override async transactional(
            work: unknown,
            options?: TransactionOptions,
          ): Promise<unknown> {
            const wanted = kernel.ISOLATIONS.find((level) => level === options?.isolationLevel);
            const isApart = /requires_new|not_supported/.test(options?.propagation ?? '');
            if (wanted && !isApart && this.isInTransaction()) {
              places.joinable?.requireIsolation('A transaction of MikroORM', wanted);
            }
            return super.transactional(work, options);
          }
        },
    );
  }

  private freeSchemaTools(): void {
    const asOwner = <Result>(fn: () => Result): Result => this.asOwner(fn);
    const free: ProxyHandler<object> = {
      get(tool, key) {
        const member: unknown = Reflect.get(tool, key);
        if (typeof member !== 'function' || key === 'constructor') return member;
        return (...args: unknown[]): unknown => asOwner(() => Reflect.apply(member, tool, args));
      },
    };
    kernel.intercept(this.orm.config, 'getExtension', (get, name) => {
      const tool = get(name);
      return tool && SCHEMA_TOOLS.includes(name) ? new Proxy(tool, free) : tool;
    });
  }

  /** For migrations, which run outside any dispatch and tenant. */
  private asOwner<Result>(fn: () => Result): Result {
    const { places, scopes } = this;
    const isOutside = scopes.current === scopes.none && !places.current?.inDispatch;
    return isOutside
      ? places.visit(places.create(places.current?.transaction, { asOwner: true }), fn)
      : fn();
  }

  private apart(run: () => Promise<unknown>): Promise<unknown> {
    const { places } = this;
    const transaction = places.current?.transaction;
    if (!transaction) return run();
    const outside = (): Promise<unknown> => places.visit(places.create(undefined), run);
    // What starts during the commit expects to see its rows.
    return transaction.ending ? transaction.ending.then(outside) : outside();
  }
}

function modesOf({ isolationLevel, readOnly }: BeginOptions): string {
  const level = [...kernel.ISOLATIONS, 'read uncommitted'].find((each) => each === isolationLevel);
  if (isolationLevel && !level) {
    throw new TypeError(`PostgreSQL has no isolation level ${JSON.stringify(isolationLevel)}.`);
  }
  return [level && `isolation level ${level}`, readOnly && 'read only'].filter(Boolean).join(' ');
}
