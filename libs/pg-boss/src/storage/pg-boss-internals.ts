// Relies on the text of pg-boss's SQL.
import { getConstructionPlans } from 'pg-boss';

/** pg-boss wraps its script in a transaction, whose COMMIT would end the migration that runs it. */
export function constructionSql(schema: string): string {
  return getConstructionPlans(schema).replace(/^\s*BEGIN;|COMMIT;\s*$/g, '');
}

/** An expression: the channel on which pg-boss names a queue that has a new job. */
export function channelSql(schema: string): string {
  return `('pgboss_' || left(encode(sha224('${schema}'::bytea), 'hex'), 24))`;
}
