import { Test } from '@nestjs/testing';
import { Command, CommandHandler, Mediator, MediatorContext } from 'nestjs-mediator';
import { poolOf, PostgresModule } from 'nestjs-mediator/postgres';
import { DataSource, EntitySchema } from 'typeorm';
import { installPeer } from './peers.js';

const columns = {
  id: { type: 'integer', primary: true, generated: true },
  tenantId: { type: 'text', name: 'tenant_id' },
} as const;
const Project = new EntitySchema<{ id: number; tenantId: string; entries: number }>({
  name: 'project',
  columns: { ...columns, entries: { type: 'integer' } },
});
const Entry = new EntitySchema<{ id: number; tenantId: string; text: string }>({
  name: 'entry',
  columns: { ...columns, text: { type: 'text' } },
});

const sourceAt = (url: string) =>
  new DataSource({ type: 'postgres', url, entities: [Project, Entry] });

/** The same statements for both contenders. */
function workOn(source: DataSource) {
  const [projects, entries] = [source.getRepository(Project), source.getRepository(Entry)];
  return {
    async command(tenantId: string, id: number) {
      const project = await projects.findOneByOrFail({ id });
      await projects.update(id, { entries: project.entries + 1 });
      await entries.insert({ tenantId, text: 'entry' });
    },
    query: () => projects.find(),
  };
}

export async function typeOrmWithMediator({ url, role }: { url: string; role: string }) {
  const source = await sourceAt(url).initialize();
  const work = workOn(source);

  class AddEntry extends Command<void> {
    constructor(
      readonly tenantId: string,
      readonly projectId: number,
    ) {
      super();
    }
  }
  @CommandHandler(AddEntry)
  class AddEntryHandler {
    handle({ tenantId, projectId }: AddEntry) {
      return work.command(tenantId, projectId);
    }
  }

  const module = await Test.createTestingModule({
    imports: [PostgresModule.forRoot({ pool: poolOf(source), rowLevelSecurity: { role } })],
    providers: [AddEntryHandler],
  }).compile();
  await module.init();
  const [mediator, context] = [module.get(Mediator), module.get(MediatorContext)];
  return {
    command: (id: string, projectId: number) =>
      context.run({ tenant: { id } }, () => mediator.send(new AddEntry(id, projectId))),
    query: (id: string) => context.run({ tenant: { id } }, work.query),
    close: () => module.close().then(() => source.destroy()),
  };
}

/** `typeorm-transactional`, with the role and the tenant set in one statement. */
export async function typeOrmByHand({ url, role }: { url: string; role: string }) {
  const peer = installPeer('typeorm-transactional', '0.5.0')('typeorm-transactional');
  peer.initializeTransactionalContext({ storageDriver: peer.StorageDriver.ASYNC_LOCAL_STORAGE });
  const source: DataSource = await peer.addTransactionalDataSource(sourceAt(url)).initialize();
  const work = workOn(source);
  const setTenant =
    "select set_config('role', $1, true), set_config('mikro.tenant_rows.id', $2, true)";
  const inTenant = <Result>(id: string, fn: () => Promise<Result>): Promise<Result> =>
    peer.runInTransaction(() => source.query(setTenant, [role, id]).then(fn));
  return {
    command: (id: string, projectId: number) => inTenant(id, () => work.command(id, projectId)),
    query: (id: string) => inTenant(id, work.query),
    close: () => source.destroy(),
  };
}
