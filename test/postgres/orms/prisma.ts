import { Inject, Injectable } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { PostgresModule } from 'nestjs-mediator/postgres';
import type pg from 'pg';
import { PrismaClient } from '../prisma/client.js';
import { NOTES, type Notes, type Orm, POOL, poolsFor } from './orm.js';

export const PRISMA = Symbol('Prisma');

@Injectable()
export class PrismaService extends PrismaClient {
  constructor(@Inject(POOL) pool: pg.Pool) {
    // Prisma's own limits of 2 s and 5 s would fail a test on a busy machine.
    super({
      adapter: new PrismaPg(pool),
      transactionOptions: { maxWait: 30_000, timeout: 30_000 },
    });
  }
}

function notesOn(prisma: any, replica = prisma): Notes {
  const ids = async () =>
    (await replica.note.findMany({ orderBy: { id: 'asc' } })).map(({ id }) => id);
  return {
    add: (id, values) => prisma.note.createMany({ data: { id, ...values } }),
    ids,
    sql: (text) => prisma.$queryRawUnsafe(text),
    async *stream() {
      yield* await ids();
    },
    transaction: (work, isolation) =>
      prisma.$transaction(
        (inner) => work(notesOn(inner)),
        isolation && { isolationLevel: 'Serializable' },
      ),
  };
}

const prismaAs = (name: string, provider: object): Orm => ({
  name,
  hasCallback: true,
  nestsSideBySide: false,
  module(connection, options) {
    const { pool, replicas, providers } = poolsFor(connection);
    return {
      imports: [PostgresModule.forRoot({ pool, replicas, ...options })],
      providers: [
        ...providers,
        { provide: PRISMA, ...provider } as any,
        { provide: 'replica', useFactory: () => replicas[0] && new PrismaService(replicas[0]) },
        { provide: NOTES, inject: [PRISMA, 'replica'], useFactory: notesOn },
      ],
    };
  },
});

export const prisma = prismaAs('Prisma', { useClass: PrismaService });

export const extendedPrisma = prismaAs('Prisma with $extends', {
  inject: [POOL],
  useFactory: (pool: pg.Pool) =>
    new PrismaService(pool).$extends({
      query: { $allOperations: async ({ args, query }) => await query(args) },
    }),
});
