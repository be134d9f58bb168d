import { type Condition, type Statements, whereAll } from '../orm/statements.js';
import { readCursor } from './cursor.js';
import { type Page, pageOf, type PageQuery, type Sort } from './paging.js';

/** What a list can be sorted by. */
const COLUMNS = {
  createdAt: { column: 'created_at', type: 'date' },
  name: { column: 'name', type: 'text' },
} as const;

export interface SelectOptions<Row> {
  /** The entity's name, which goes into the cursor's checksum. */
  entity: string;
  /** A `select` from one table, up to its `where`. Its columns are the fields of the items. */
  select: string;
  conditions: Condition[];
  sort: Sort<keyof Row & keyof typeof COLUMNS>;
}

/** `findPage` in SQL, for a busy list. It has the same cursors, and makes no entities. */
export async function selectPage<Row extends { id: string }>(
  statements: Statements,
  { limit, cursor }: Pick<PageQuery<unknown>, 'limit' | 'cursor'>,
  { entity, select, conditions, sort }: SelectOptions<NoInfer<Row>>,
): Promise<Page<Row>> {
  const key = sort.replace(/^-/, '') as keyof typeof COLUMNS;
  const { column, type } = COLUMNS[key];
  const [order, past] = key === sort ? ['asc', '>'] : ['desc', '<'];
  const list = `${entity} ${sort}`;

  const all = [...conditions];
  if (cursor !== undefined) {
    const { value, id } = readCursor(list, cursor, type);
    all.push([`(${column}, id) ${past} (?, ?)`, value, id]);
  }
  const { where, values } = whereAll(all);
  const text = `${select} ${where} order by ${column} ${order}, id ${order} limit $${values.length + 1}`;
  return pageOf(await statements.rows<Row>({ text }, [...values, limit + 1]), { list, key, limit });
}
