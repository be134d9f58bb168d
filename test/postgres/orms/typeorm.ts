import { Injectable } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { poolOf, PostgresModule } from 'nestjs-mediator/postgres';
import * as v1 from 'typeorm';
import * as v03 from 'typeorm-0.3';
import { type Connection, NOTES, type Notes, type Orm, POOL } from './orm.js';

export class Note {
  declare id: string;
  declare tenantId: string;
  declare space: string;
}

type Transact = (
  manager: v1.EntityManager,
  work: (inner: v1.EntityManager) => Promise<any>,
  isolation?: 'SERIALIZABLE',
) => Promise<any>;

const byCallback: Transact = (manager, work, isolation) =>
  isolation ? manager.transaction(isolation, work) : manager.transaction(work);

/** As Nest's manual does it. */
const byQueryRunner: Transact = async (manager, work, isolation) => {
  const runner = manager.queryRunner ?? manager.dataSource.createQueryRunner();
  await runner.connect();
  try {
    await runner.startTransaction(isolation);
    const result = await work(runner.manager);
    await runner.commitTransaction();
    return result;
  } catch (error) {
    await runner.rollbackTransaction();
    throw error;
  } finally {
    if (!manager.queryRunner) await runner.release();
  }
};

function notesOn(repository: v1.Repository<Note>, transact: Transact): Notes {
  return {
    add: (id, values) => repository.insert({ id, ...values }),
    ids: async () => (await repository.find({ order: { id: 'ASC' } })).map(({ id }) => id),
    sql: (text) => repository.query(text),
    async *stream() {
      const rows = await repository.createQueryBuilder().select('id').orderBy('id').stream();
      for await (const { id } of rows) yield id;
    },
    transaction: (work, isolation) =>
      transact(
        repository.manager,
        (inner) => work(notesOn(inner.getRepository(Note), transact)),
        isolation && 'SERIALIZABLE',
      ),
  };
}

export function sourceOptions({ EntitySchema }: any, { url, replicaUrl, max }: Connection): any {
  const columns = {
    id: { type: 'text', primary: true },
    tenantId: { type: 'text', name: 'tenant_id' },
    space: { type: 'text' },
  };
  return {
    type: 'postgres',
    ...(replicaUrl ? { replication: { master: { url }, slaves: [{ url: replicaUrl }] } } : { url }),
    poolSize: max,
    entities: [new EntitySchema({ name: 'Note', target: Note, tableName: 'note', columns })],
  };
}

@Injectable()
class NotesService {
  constructor(@InjectRepository(Note) readonly repository: v1.Repository<Note>) {}
}

/** `more` goes into the options of the `DataSource`. */
export function typeOrmAs(name: string, typeorm: any, transact = byCallback, more = {}): Orm {
  return {
    name,
    hasCallback: transact === byCallback,
    nestsSideBySide: transact === byCallback,
    module: (connection, options) => ({
      imports: [
        TypeOrmModule.forRootAsync({
          useFactory: () => ({ ...sourceOptions(typeorm, connection), ...more }),
          dataSourceFactory: (settings) => new typeorm.DataSource(settings).initialize(),
        }),
        TypeOrmModule.forFeature([Note]),
        PostgresModule.forRootAsync({
          inject: [v1.DataSource],
          useFactory: (source: v1.DataSource) => ({ pool: poolOf(source), ...options }),
        }),
      ],
      providers: [
        NotesService,
        { provide: POOL, inject: [v1.DataSource], useFactory: poolOf },
        {
          provide: NOTES,
          inject: [NotesService],
          useFactory: ({ repository }: NotesService) => notesOn(repository, transact),
        },
      ],
    }),
  };
}

export const typeOrm = typeOrmAs('TypeORM 1', v1);
export const oldTypeOrm = typeOrmAs('TypeORM 0.3', v03);
export const typeOrmRunner = typeOrmAs('TypeORM 1 with a QueryRunner', v1, byQueryRunner);
