import type { MediatorContext } from 'nestjs-mediator';
import type { Gate } from '../gate/gate.js';
import type { Prisma } from './prisma-internals.js';

const SERVER = "select current_database() || ' ' || extract(epoch from pg_postmaster_start_time())";
const PROBE = `${SERVER} as server -- tenant `;

/** Sends batches from two tenants in one tick, and looks at where they arrive. */
export async function provePrisma(
  clients: ReadonlyMap<Prisma, boolean>,
  gate: Gate,
  context: MediatorContext,
): Promise<string[]> {
  const problems: string[] = [];
  let [isAnyBound, isAnyBeside] = [false, false];
  const { inspect } = gate;
  try {
    for (const [client, isSeparate] of clients) {
      const arrivals: boolean[] = [];
      gate.inspect = (config) => {
        const { text } = config as { text?: string };
        if (text?.startsWith(PROBE)) arrivals.push(text.startsWith(PROBE + context.tenant?.id));
      };
      const probe = (id: string): Promise<unknown> =>
        context.run({ tenant: { id } }, async () => {
          const send = (): unknown => client.$queryRawUnsafe(PROBE + id);
          return await client.$transaction([send(), send()]);
        });
      const [first] = await Promise.allSettled([probe('a'), probe('b')]);

      if (arrivals.length === 0) {
        const { rows } = await gate.primary.pool.query(`${SERVER} as server`);
        const own = JSON.stringify([rows, rows]);
        isAnyBeside ||= first.status === 'fulfilled' && JSON.stringify(first.value) === own;
        continue;
      }
      isAnyBound = true;
      if (isSeparate && arrivals.every(Boolean)) continue;
      problems.push(
        "This version of Prisma merges the queries of different callers in a way that the mediator cannot prevent, so one tenant could get another's rows. " +
          'Use Prisma 7.10, or a newer nestjs-mediator.',
      );
    }
  } finally {
    gate.inspect = inspect;
  }
  if (isAnyBeside && !isAnyBound) {
    problems.push(
      'Prisma reaches the database through a pool of its own, so it would get no transaction and no tenant. ' +
        'Pass one pg.Pool to both new PrismaPg(pool) and PostgresModule.',
    );
  }
  return problems;
}
