import { type NestModule, providersOf } from '../container/nest-internals.js';
import type { AppDraft } from '../extending/extension.js';
import { JobQueue } from '../jobs/job-queue.js';
import { SqlDatabase } from '../jobs/sql-database.js';
import { shown } from '../messages/refusals.js';

const DATABASE_PROVIDER = /DataSource|EntityManager|MikroORM|Prisma|Sequelize|Kysely|Drizzle|Knex/i;

/** Warns of work that should wait for a commit, in an app that tells the mediator of none. */
export function checkUnseenTransactions(app: AppDraft, modules: readonly NestModule[]): void {
  const { unseenTransactions = 'warn' } = app.options;
  if (unseenTransactions === 'allow') return;
  if (unseenTransactions !== 'warn') {
    return app.problem(`unseenTransactions is ${shown(unseenTransactions)}. Use warn or allow.`);
  }
  if (providersOf(modules, SqlDatabase).length > 0) return;
  if (app.handlers.some((handler) => handler.has('transaction'))) return;

  const subscribers = (delivery: string): string[] =>
    app.handlers
      .filter(({ subscription }) => subscription?.delivery === delivery)
      .map(({ handler }) => handler.name);
  // Background delivery makes sense with no database too.
  const background = subscribers('background');
  const waiting = new Set([
    ...subscribers('after-commit'),
    ...(background.length > 0 && hasDatabase(modules) ? background : []),
    ...(providersOf(modules, JobQueue).length > 0 ? ['jobs'] : []),
  ]);
  if (waiting.size === 0) return;
  app.warn(
    `The mediator sees none of this app's transactions, so ${[...waiting].join(', ')} would run ` +
      "even for a write that rolls back. Import PostgresModule from 'nestjs-mediator/postgres', or " +
      "MikroOrmMediatorModule from 'nestjs-mediator/mikro-orm'. If there is no transaction to wait " +
      "for, give MediatorModule the option unseenTransactions: 'allow'.",
  );
}

function hasDatabase(modules: readonly NestModule[]): boolean {
  return modules.some(({ providers }) =>
    [...providers.values()].some(({ name }) => DATABASE_PROVIDER.test(String(name))),
  );
}
