import type { Opt } from '@mikro-orm/core';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { EntityManager, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { MikroOrmMediatorModule, TenantScoped } from 'nestjs-mediator/mikro-orm';
import { NOTES, type Notes, type Orm, POOL } from './orm.js';

@Entity()
@TenantScoped()
@TenantScoped({ property: 'space', level: 'space' })
class Note {
  @PrimaryKey({ type: 'text' }) id!: string;
  @Property({ type: 'text' }) tenantId!: Opt<string>;
  @Property({ type: 'text' }) space!: Opt<string>;
  @Property({ type: 'text', nullable: true }) text?: string;
}

function notesOn(em: EntityManager): Notes {
  const inOrder = { orderBy: { id: 'asc' } } as const;
  return {
    add: (id, values) => em.insert(Note, { id, ...values }),
    ids: async () => (await em.findAll(Note, inOrder)).map(({ id }) => id),
    sql: (text) => em.execute(text),
    async *stream() {
      for await (const { id } of em.stream(Note, inOrder)) yield id;
    },
    transaction: (work, isolationLevel: any) =>
      em.transactional((inner) => work(notesOn(inner)), isolationLevel && { isolationLevel }),
  };
}

export const mikroOrm: Orm = {
  name: 'MikroORM',
  hasCallback: true,
  nestsSideBySide: true,
  module: ({ url, replicaUrl, max }, options) => ({
    imports: [
      MikroOrmModule.forRoot({
        driver: PostgreSqlDriver,
        clientUrl: url,
        replicas: replicaUrl ? [{ clientUrl: replicaUrl }] : [],
        pool: { max },
        entities: [Note],
        allowGlobalContext: true,
        logger: () => {},
      }),
      MikroOrmMediatorModule.forRoot(options),
    ],
    providers: [
      { provide: NOTES, inject: [EntityManager], useFactory: notesOn },
      {
        provide: POOL,
        inject: [EntityManager],
        useFactory: (em: EntityManager) => em.getConnection().getNativeClient(),
      },
    ],
  }),
};
