import type { EventEmitter } from 'node:events';
import { type IsolationLevel, MikroORM, TransactionContext } from '@mikro-orm/core';
import { HttpException, Inject, Injectable } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { CommitUnknownError, RollbackOnlyError, TransactionClosedError } from '../errors.js';
import { intercept } from '../intercept.js';
import {
  type BeginOptions,
  type Connection,
  connectionsOf,
  driverOf,
  explicitTransaction,
  isExplicitTransaction,
  pinned,
} from '../mikro-orm-internals.js';
import { Scopes } from '../tenancy/scopes.js';
import { type Isolation, ISOLATIONS } from './decorators.js';
import type { ClientTransaction } from './kysely-internals.js';
import { OpenTransaction, TransactionHandle } from './open-transaction.js';
import { releaseDeadClients } from './pg-internals.js';
import type { Unit } from './unit.js';
import { Units } from './units.js';

/** Resolves once the work that `holdTransaction` was given is done. */
type Held = () => Promise<void>;

/** Opens transactions for the mediator, and makes those of `em.transactional()` known to it. */
@Injectable()
export class Connections {
  private readonly primary: Connection;
  private readonly pools = new WeakSet<EventEmitter>();

  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Units) private readonly units: Units,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    const connections = connectionsOf(orm);
    this.primary = connections[0]!;
    for (const connection of connections) this.guardTransactions(connection);
    this.adoptExplicitTransactions();
    // MikroORM would turn these into a DriverException, which has neither their class nor their status.
    intercept(driverOf(orm), 'convertException', (convert, error) =>
      isOurs(error) || error === context.signal?.reason ? error : convert(error),
    );
    if (connections.length > 1) this.readOwnWrites();
  }

  /** Runs `work` in a transaction, or in a savepoint of `parent`, then the after-commit work. */
  transact(
    unit: Unit,
    {
      isolation,
      parent,
    }: { isolation?: Isolation | undefined; parent?: OpenTransaction | undefined },
    work: (held: Held) => Promise<unknown>,
  ): Promise<unknown> {
    const { context, primary } = this;
    const { signal } = context;
    const run = async (held: Held): Promise<unknown> => {
      signal?.throwIfAborted();
      const options = this.optionsFor(unit);
      const events = options.eventBroadcaster;
      options.isolationLevel = isolation as IsolationLevel | undefined;
      options.ctx = parent?.handle(this.scopes.current.session) as unknown as BeginOptions['ctx'];
      const handle = await primary.begin(options);
      const transaction = ownerOf(handle);
      transaction.signal = signal;
      // A handler that ignores its signal must not keep its locks and its connection.
      const aborted = (): void => void transaction.rollback().catch(() => undefined);
      signal?.addEventListener('abort', aborted);

      let result: unknown;
      try {
        signal?.throwIfAborted();
        unit.attach(transaction, 'write');
        unit.isolation = isolation ?? unit.isolation;
        result = await work(held);
        signal?.removeEventListener('abort', aborted);
        await primary.commit(handle, events).catch((error: unknown) => {
          throw driverOf(this.orm).convertException(error as Error);
        });
      } catch (error) {
        signal?.removeEventListener('abort', aborted);
        if (!transaction.committed) {
          // A rollback fails only on a lost connection, where the server rolls back by itself.
          await primary
            .rollback(handle, events)
            .catch(() => transaction.rollback().catch(() => undefined));
          throw signal?.aborted && error instanceof TransactionClosedError ? signal.reason : error;
        }
        await context.afterCommit(() => Promise.reject(error), { name: 'afterTransactionCommit' });
      }
      return result;
    };
    return context.transact(run, { independent: !parent });
  }

  /** Decides now, in the caller's context, where and as whom a read-only transaction will begin. */
  prepareRead(unit: Unit): () => Promise<OpenTransaction> {
    const type = this.orm.config.get('preferReadReplicas') ? 'read' : 'write';
    const connection = driverOf(this.orm).getConnection(type);
    const options = { ...this.optionsFor(unit), eventBroadcaster: undefined, readOnly: true };
    return async () => ownerOf(await connection.begin(options));
  }

  private optionsFor(unit: Unit): BeginOptions {
    const em = unit.manager(this.scopes.current);
    const options = explicitTransaction(em);
    options.sessionContext = pinned(em, () => em.getSessionContext());
    return options;
  }

  private guardTransactions(connection: Connection): void {
    intercept(connection, 'begin', async (begin, options = {}) => {
      if (options.ctx) return begin(options);
      // There is no pool to get when the app gave MikroORM a Kysely client of its own.
      const pool = await connection.getNativeClient().catch(() => undefined);
      if (pool && !this.pools.has(pool)) {
        this.pools.add(pool);
        releaseDeadClients(pool);
      }
      const client = await begin(options);
      if (!isExplicitTransaction(options)) return client;
      const session = this.scopes.sessionIn(options.sessionContext);
      return OpenTransaction.adopt(client as ClientTransaction, session).handle(session);
    });
  }

  private adoptExplicitTransactions(): void {
    const { context, units, scopes } = this;
    intercept(this.primary, 'transactional', (transactional, work, options = {}) => {
      const em = TransactionContext.getEntityManager(this.orm.em.name);
      if (!em || !isExplicitTransaction(options)) return transactional(work, options);

      const scope = scopes.current;
      const unit = units.create();
      const outer = options.ctx && units.frame?.unit.isolation;
      unit.isolation =
        outer ?? ISOLATIONS.find((level) => level === options.isolationLevel) ?? unit.isolation;
      units.writes.any = true;
      const adopted = async (handle: Parameters<typeof work>[0], held: Held): Promise<unknown> => {
        // A transaction that em.begin() opened stays MikroORM's alone.
        if (!(handle instanceof TransactionHandle)) return work(handle);
        unit.attach(handle.owner, 'write');
        // Inside that callback MikroORM's own fork serves, and it checks its tenant by itself.
        unit.members.set(scope.key, { scope, em });
        const result = await units.enter(unit, () => work(handle).finally(held));
        await units.flush(unit);
        return result;
      };
      return context.transact((held) => transactional((handle) => adopted(handle, held), options), {
        independent: !options.ctx,
      });
    });
  }

  private readOwnWrites(): void {
    const driver = driverOf(this.orm);
    intercept(driver, 'getConnection', (getConnection, type) =>
      getConnection(this.units.writes.any ? 'write' : type),
    );
    for (const name of [
      'nativeInsert',
      'nativeInsertMany',
      'nativeUpdate',
      'nativeUpdateMany',
      'nativeDelete',
      'nativeClone',
    ] as const) {
      intercept(driver, name, (write, ...args) => {
        this.units.writes.any = true;
        return write(...args);
      });
    }
  }
}

function ownerOf(handle: unknown): OpenTransaction {
  return (handle as TransactionHandle).owner;
}

function isOurs(error: unknown): boolean {
  return [HttpException, TransactionClosedError, RollbackOnlyError, CommitUnknownError].some(
    (type) => error instanceof type,
  );
}
