import type { EntityClass, EntityManager, FilterQuery, FindOptions } from '@mikro-orm/core';
import { applyDecorators } from '@nestjs/common';
import { IsIn, IsInt, Max, Min } from 'class-validator';
import { Query } from 'nestjs-mediator';
import { readCursor, writeCursor } from './cursor.js';
import { IsText, Omittable } from './rules.js';

export const DEFAULT_PAGE_SIZE = 25;
const MAX_PAGE_SIZE = 100;

export interface Page<T> {
  items: T[];
  /** `null` on the last page. */
  nextCursor: string | null;
}

/** The base of every query for a list. */
export abstract class PageQuery<T> extends Query<Page<T>> {
  @PageSize()
  limit: number = DEFAULT_PAGE_SIZE;

  @PageCursor()
  cursor?: string;
}

export function PageSize(): PropertyDecorator {
  return applyDecorators(Max(MAX_PAGE_SIZE), Min(1), IsInt());
}

export function PageCursor(): PropertyDecorator {
  return applyDecorators(IsText(2000), Omittable());
}

/** A property to sort by. A minus sign reverses the order. */
export type Sort<Key extends string> = Key | `-${Key}`;

export function SortBy(...keys: string[]): PropertyDecorator {
  return IsIn(keys.flatMap((key) => [key, `-${key}`]));
}

export interface PageOptions<Row, View> {
  /** A text or date property that is never null. Give it an index that ends in the id. */
  sort: Sort<keyof Row & string>;
  where?: FilterQuery<Row>;
  populate?: readonly (keyof Row & string)[];
  view: (row: Row) => View;
}

/** Reads the rows after the cursor. A late page costs what the first does, and skips no row. */
export async function findPage<Row extends { id: string }, View>(
  em: EntityManager,
  entity: EntityClass<Row>,
  { limit, cursor }: Pick<PageQuery<unknown>, 'limit' | 'cursor'>,
  { sort, where = {}, populate, view }: PageOptions<NoInfer<Row>, View>,
): Promise<Page<View>> {
  const key = sort.replace(/^-/, '');
  const [order, past, from] = key === sort ? ['asc', '$gt', '$gte'] : ['desc', '$lt', '$lte'];
  const list = `${entity.name} ${sort}`;

  const conditions: unknown[] = [where];
  if (cursor !== undefined) {
    const property = em.getMetadata(entity).props.find(({ name }) => name === key);
    const type = property?.runtimeType === 'Date' ? 'date' : 'text';
    const { value, id } = readCursor(list, cursor, type);
    // The first condition follows from the second, but only it can start an index scan.
    conditions.push(
      { [key]: { [from]: value } },
      { $or: [{ [key]: { [past]: value } }, { id: { [past]: id } }] },
    );
  }

  const options = { orderBy: { [key]: order, id: order }, limit: limit + 1, populate };
  const rows = await em.find(entity, { $and: conditions } as never, options as FindOptions<Row>);
  const { items, nextCursor } = pageOf(rows, { list, key, limit });
  return { items: items.map((row) => view(row)), nextCursor };
}

/** Cuts a page from rows that were read with `limit + 1`, to learn whether another follows. */
export function pageOf<Row extends { id: string }>(
  rows: Row[],
  { list, key, limit }: { list: string; key: string; limit: number },
): Page<Row> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const position = last && { value: Reflect.get(last, key) as string | Date, id: last.id };
  return { items: rows.slice(0, limit), nextCursor: position ? writeCursor(list, position) : null };
}
