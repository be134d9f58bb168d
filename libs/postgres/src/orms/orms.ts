import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type ContextKey, MediatorConfigurationError, MediatorContext } from 'nestjs-mediator';
import { isPool } from '../gate/binding.js';
import { Gate } from '../gate/gate.js';
import { Scopes } from '../tenancy/scopes.js';
import { Places } from '../transactions/places.js';
import {
  clientOf,
  followDrizzle,
  hasResultCache,
  isDrizzle,
  isDrizzlesQuery,
} from './drizzle-internals.js';
import { type Follow, followWith } from './follow-transactions.js';
import { followKysely, isKysely, type Kysely } from './kysely-internals.js';
import {
  baseOf,
  followPrisma,
  isPrisma,
  isPrismaQuery,
  keepErrors,
  type Prisma,
  type Sender,
  separateBatches,
} from './prisma-internals.js';
import { provePrisma } from './prove-prisma.js';
import { objectsIn, sourcesOf } from './sources.js';
import {
  followPools,
  followTypeOrm,
  isDataSource,
  type Manager,
  managerIn,
  scopeResultCache,
} from './typeorm-internals.js';
import { isOurs } from './wrapped-errors.js';

const SEPARATED: ContextKey<boolean> = Symbol('a batch of one context');

/** Finds the app's ORMs, for what they do before a statement reaches the pool. */
@Injectable()
export class Orms implements OnModuleInit {
  private readonly known = new WeakSet<object>();
  private readonly follow: Follow;
  /** Each Prisma client, and whether its batches could be separated. */
  private readonly prismas = new Map<Prisma, boolean>();
  /** What follows a manager, by its TypeORM `DataSource`. */
  private readonly sources = new Map<unknown, (manager: Manager) => void>();
  private readonly refusals: string[] = [];
  private hasSearched = false;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Gate) private readonly gate: Gate,
    @Inject(Places) private readonly places: Places,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    this.follow = followWith(places);
    gate.inspect = (config) => this.refuseUnknownPrisma(config);
    gate.inspectBegin = (config) => this.refuseUnknownDrizzle(config);
    for (const source of sourcesOf(gate.primary.pool)) this.adopt(source);
  }

  onModuleInit(): void {
    this.find();
  }

  findOnce(): void {
    if (!this.hasSearched) this.find();
  }

  async problems(): Promise<string[]> {
    // A provider may have made its client in onModuleInit.
    this.find();
    return [...this.refusals, ...(await provePrisma(this.prismas, this.gate, this.context))];
  }

  private find(): void {
    this.hasSearched = true;
    const objects = objectsIn(this.modules);
    for (const value of objects) this.adopt(value);
    if (this.sources.size === 0) return;
    // A repository of the app's own makes its manager in its constructor, which may have run first.
    for (const value of objects) {
      const found = kindOf(value) === 'manager' && managerIn(value);
      if (found) this.sources.get(found[1])?.(found[0]);
    }
  }

  private adopt(value: object): void {
    const { gate, scopes } = this;
    if (this.known.has(value)) return;
    const kind = kindOf(value);
    if (kind === 'typeorm' && isDataSource(value) && gate.has(value.driver.master)) {
      followPools(value, (pool, use) => gate.bind(pool, use));
      this.sources.set(value, followTypeOrm(value, this.follow, this.places));
      if (scopes.hasPolicies) scopeResultCache(value, () => scopes.current.key);
    } else if (kind === 'drizzle' && isDrizzle(value) && gate.has(clientOf(value))) {
      const replicas = value.$replicas ?? [];
      for (const pool of replicas.map(clientOf).filter(isPool)) {
        if (!gate.has(pool)) gate.bind(pool, 'replica');
      }
      followDrizzle(value, this.follow);
      if (scopes.hasPolicies && [value, ...replicas].some(hasResultCache)) {
        this.refusals.push(
          "Drizzle's cache option would give one tenant the rows of another. Remove it, and put @Cached on the query.",
        );
      }
    } else if (kind === 'prisma') this.adoptPrisma(baseOf(value as Prisma));
    else if (kind === 'kysely') followKysely(value as Kysely, this.follow);
    else return;
    this.known.add(value);
  }

  private adoptPrisma(client: Prisma): void {
    const { context, gate, places, scopes } = this;
    if (this.prismas.has(client)) return;
    followPrisma(client, this.follow);
    keepErrors(client, isOurs);
    const sender = (): Sender => {
      const { session, signal } = gate.caller;
      return {
        context: [scopes.current.key, session?.key, places.current?.transaction, signal],
        readsFromPrimary: places.writes.any,
      };
    };
    const isSeparate = separateBatches(client, sender, (send) =>
      places.enclose(() => context.withLocal(SEPARATED, true, send)),
    );
    this.prismas.set(client, isSeparate);
  }

  private refuseUnknownDrizzle(config: unknown): void {
    const { gate } = this;
    if (!isDrizzlesQuery(config) || (!gate.hasStarted && !gate.isInUse)) return;
    this.find();
    throw new MediatorConfigurationError([
      'Drizzle has begun a transaction that the mediator cannot follow, so sends and jobs would run outside it. ' +
        'Use db.transaction() on the database that you gave to poolOf(), or on one that is a singleton provider or a field of one.',
    ]);
  }

  private refuseUnknownPrisma(config: unknown): void {
    const { gate } = this;
    if (typeof config === 'string' || this.context.local(SEPARATED)) return;
    if (![gate.primary, ...gate.replicas].some(({ pool }) => isPrismaQuery(config, pool))) return;
    if (!gate.hasStarted && !gate.isInUse) return;
    this.find();
    throw new MediatorConfigurationError([
      "A Prisma client that the mediator has not found used its pool, and could mix two callers' queries. " +
        "Make the client a singleton provider, or a field of one, and await the app's init() before you use it.",
    ]);
  }
}

function kindOf(
  value: object,
): 'typeorm' | 'drizzle' | 'manager' | 'kysely' | 'prisma' | undefined {
  try {
    if (isDataSource(value)) return 'typeorm';
    if (managerIn(value)) return 'manager';
    if (isDrizzle(value)) return 'drizzle';
    if (isKysely(value)) return 'kysely';
    return isPrisma(value) ? 'prisma' : undefined;
  } catch {
    // A proxy for a request's value throws outside a request.
    return undefined;
  }
}
