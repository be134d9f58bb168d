// What tenant scoping knows of the inside of MikroORM's query builder and EntityManager.
// test/mikro-orm/filters.spec.ts fails when one of these assumptions breaks.
import { type Dictionary, type EntityMetadata, type MikroORM, raw, Utils } from '@mikro-orm/core';
import type { JoinOptions, QueryBuilder } from '@mikro-orm/postgresql';
import { kernel } from 'nestjs-mediator/postgres';
import { driverOf } from '../mikro-orm-internals.js';
import { FILTER } from './tenant-scoped.js';

/** One use of a table in a statement. */
export interface TableUse {
  readonly meta: EntityMetadata;
  readonly schema: string | undefined;
  /** Whether it is a pivot table whose rows count though the rows that they link are not joined. */
  readonly bareLinks: boolean;
  /** A column or property, as this statement must spell it. */
  name(column: string): string;
  /** Whether the statement already has the condition `name = value`. */
  requires(name: string, value: unknown): boolean;
  narrow(condition: Dictionary): void;
}

type Builder = QueryBuilder<object>;

/** The logger contexts of calls that switch the filter off. No other option reaches their builders. */
const UNFILTERED = new WeakSet<object>();

/** Whether a `filters` option switches the tenant's filter off. */
export function liftsFilter(filters: unknown): boolean {
  return filters === false || (filters as Dictionary | null | undefined)?.[FILTER] === false;
}

/** Keeps the statements of the call that has these options from `onEachTable`. */
export function unfiltered<Options extends { logging?: object }>(options: Options): Options {
  UNFILTERED.add(options.logging!);
  return options;
}

/**
 * Calls `visit` for each table of each select, update and delete that MikroORM builds, subqueries
 * included, just before it becomes SQL. Builders of the app's are left out, unless `isOrms` says so.
 */
export function onEachTable(
  orm: MikroORM,
  visit: (use: TableUse) => void,
  isOrms: () => boolean,
): void {
  const watch = (builder: Builder): Builder => {
    // Collection operators and pagination make their subqueries from a clone.
    kernel.intercept(builder, 'clone', (clone, ...args) => watch(clone(...args)));
    const compiling = builder as unknown as { getQueryBase(virtual: boolean): unknown };
    kernel.intercept(compiling, 'getQueryBase', (compile, virtual) => {
      for (const use of tablesOf(builder)) visit(use);
      encloseAlternatives(builder);
      return compile(virtual);
    });
    return builder;
  };
  kernel.intercept(driverOf(orm), 'createQueryBuilder', (create, ...args) => {
    const [, , , convertCustomTypes, loggerContext, alias, em] = args;
    const builder = create(...args) as Builder;
    // Only em.qb() passes both of these. With an alias, the driver renders an index, a policy or a formula.
    const watched = alias === undefined && (!(em && convertCustomTypes) || isOrms());
    return watched && !(loggerContext && UNFILTERED.has(loggerContext)) ? watch(builder) : builder;
  });
}

interface Helper {
  appendQuerySubCondition(...args: unknown[]): { sql: string };
}

/** MikroORM joins a raw fragment with `and` as it is, so an `or` in it would escape the tenant. */
function encloseAlternatives(builder: Builder): void {
  const { helper } = builder as unknown as { helper: Helper };
  if (Object.hasOwn(helper, 'appendQuerySubCondition')) return;
  kernel.intercept(helper, 'appendQuerySubCondition', (append, ...args) => {
    const condition = append(...args);
    return /\bor\b/i.test(condition.sql) ? { ...condition, sql: `(${condition.sql})` } : condition;
  });
}

function tablesOf(builder: Builder): TableUse[] {
  const { state, alias, mainAlias } = builder;
  const type: string = builder.type;
  if (type === 'INSERT' || type === 'TRUNCATE') return [];
  const reads = type === 'SELECT' || type === 'COUNT';
  const { meta } = mainAlias;
  const uses = [use(state, meta, reads ? alias : undefined, state.schema, !reads)];

  const joins = new Set(Object.values(state.joins));
  for (const join of joins) join.nested?.forEach((nested) => joins.add(nested));
  const { em, metadata } = builder as unknown as Dictionary;
  // Loading a many-to-many collection: its own `filters` option has made the condition already.
  const loadsCollection = meta.pivotTable && !em && state.resolvedPopulateWhere === 'infer';

  for (const join of joins) {
    // MikroORM would look for the joined table in the schema of the statement's own entity.
    if (meta.schema && meta.schema !== '*' && state.schema === meta.schema) {
      join.schema ??= (em?.schema as string | undefined) ?? 'public';
    }
    const owner = [...joins].find((other) => other.alias === join.ownerAlias);
    const declared = owner && isPivot(owner) ? owner.prop : join.prop;
    if (liftsFilter(declared.filters) || (loadsCollection && !owner)) continue;
    const joined: EntityMetadata = isPivot(join)
      ? metadata.get(join.prop.pivotEntity)
      : join.prop.targetMeta;
    const schema = join.schema === '*' ? state.schema : (join.schema ?? state.schema);
    const bare = ![...joins].some((other) => other.ownerAlias === join.alias);
    uses.push(use(join, joined, join.alias, schema, bare));
  }
  return uses;
}

function isPivot(join: JoinOptions): boolean {
  return join.inverseAlias !== undefined;
}

function use(
  holder: { cond: Dictionary },
  meta: EntityMetadata,
  alias: string | undefined,
  schema: string | undefined,
  bare: boolean,
): TableUse {
  return {
    meta,
    schema,
    bareLinks: bare && meta.pivotTable === true,
    name: (column) => (alias ? `${alias}.${column}` : column),
    requires: (name, value) => requires(holder.cond, name, value),
    narrow(condition) {
      const empty = Utils.getObjectQueryKeys(holder.cond ?? {}).length === 0;
      holder.cond = empty ? condition : { $and: [holder.cond, condition] };
    },
  };
}

function requires(cond: Dictionary | undefined, name: string, value: unknown): boolean {
  if (cond?.[name] === value) return true;
  const all: unknown = cond?.$and;
  return Array.isArray(all) && all.some((each: Dictionary) => requires(each, name, value));
}

/** The condition that `columns` hold the key of one of the rows that `where` selects. */
export function keyAmong(
  orm: MikroORM,
  columns: readonly string[],
  rows: { meta: EntityMetadata; schema: string | undefined; keys: readonly string[] },
  where: Dictionary,
): Dictionary {
  const driver = driverOf(orm);
  const { meta, schema, keys } = rows;
  const select = driver.createQueryBuilder(meta.class, undefined, 'write', true, {}, 'own');
  const { sql, params } = (select as Builder)
    .withSchema(driver.getSchemaName(meta, { schema }))
    .select(keys as never)
    .where(where)
    .toQuery();
  const list = columns.map(() => '??').join(', ');
  return { [raw(`(${list}) in (${sql})`, [...columns, ...params]) as never]: [] };
}

/** Adds `column = value` conditions to the update of several rows, whose SQL the driver writes by hand. */
export function narrowBatchUpdate(sql: string, params: unknown[], columns: Dictionary): string {
  const returning = sql.lastIndexOf(' returning ');
  const end = returning < 0 ? sql.length : returning;
  const conditions = Object.entries(columns);
  params.push(...conditions.flat());
  return sql.slice(0, end) + ' and ?? = ?'.repeat(conditions.length) + sql.slice(end);
}

/** The methods of `EntityManager` that scoping overrides, the non-public ones among them. */
export interface Manager {
  prepareOptions(options: Dictionary): Dictionary;
  tryCache(entity: unknown, config: unknown, key: unknown, ...rest: unknown[]): Promise<unknown>;
  clearCache(key: string): Promise<void>;
  countBy(entity: unknown, groupBy: unknown, options?: Dictionary): Promise<unknown>;
  merge(entity: unknown, data?: unknown, options?: Dictionary): object;
  create(entity: unknown, data: unknown, options?: Dictionary): object;
  upsert(entity: unknown, data?: unknown, options?: Dictionary): Promise<unknown>;
  upsertMany(entity: unknown, data?: unknown[], options?: Dictionary): Promise<unknown>;
}

/** Whether `merge` was called by `em.map`, whose data is a row. */
export function mergesRow(options: Dictionary | undefined): boolean {
  return options?.validate === false && options.refresh === true;
}
