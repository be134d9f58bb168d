import { MikroOrmModule } from '@mikro-orm/nestjs';
import { PostgreSqlDriver } from '@mikro-orm/postgresql';
import { problemsOf, start } from '../core/app.js';
import { createDatabase } from '../support/postgres.js';
import { entities, Workspace } from './entities.js';

let db: Awaited<ReturnType<typeof createDatabase>>;
beforeAll(async () => void (db = await createDatabase()));
afterAll(() => db.drop());

const orm = (options: object) =>
  MikroOrmModule.forRoot({ driver: PostgreSqlDriver, clientUrl: db.url, logger() {}, ...options });

it.each([{}, { contextName: 'named', registerRequestContext: false }])(
  'stops an app that has a scoped entity and no MikroOrmMediatorModule, with %j',
  async (options) => {
    expect(await problemsOf({ imports: [orm({ entities, ...options })] })).toEqual([
      expect.stringMatching(/has @TenantScoped\(\).* Import MikroOrmMediatorModule/),
    ]);
  },
);

it('starts an app whose own entities are not scoped', async () => {
  await expect(start({ imports: [orm({ entities: [Workspace] })] })).resolves.toBeDefined();
});
