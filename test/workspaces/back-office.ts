import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { Client } from './client.js';

export type BackOffice = Omit<ReturnType<typeof openBackOffice>, 'close'>;
export type TestWorkspace = Awaited<ReturnType<BackOffice['workspace']>>;

/** Makes users and workspaces in a running app, whichever process it runs in. */
export function openBackOffice(url: string, operatorToken: string, databaseUrl: string) {
  const operator = new Client(url, operatorToken);
  const pool = new pg.Pool({ connectionString: databaseUrl, max: 2 });
  pool.on('error', () => undefined);

  /** As the superuser, to whom no policy applies. */
  const sql = async (text: string, values?: unknown[]) => (await pool.query(text, values)).rows;

  async function signUp(name = 'Test user') {
    const email = `${randomUUID()}@users.example`;
    const { id, token } = await operator.create('operator/users', { email, name });
    return new Client(url, token, id, email);
  }

  async function workspace(name = 'Test workspace') {
    const founder = await signUp();
    const { id } = (await founder.create('workspaces', { name })) as { id: string };
    const [namespace] = await sql('select id from namespace where workspace_id = $1', [id]);
    return {
      id,
      namespaceId: namespace.id as string,
      owner: founder.in(id),
      operator: operator.in(id),
      /** Adds a user straight to a system team, with no invitation and no event. */
      async join(team: 'owners' | 'admins' | 'members', user?: Client) {
        user ??= await signUp();
        await sql(
          `insert into membership (id, workspace_id, user_id, team_id, created_at)
           select gen_random_uuid(), workspace_id, $3, id, now() from team
           where workspace_id = $1 and system = $2`,
          [id, team, user.userId],
        );
        return user.in(id);
      },
    };
  }

  return { operator, sql, signUp, workspace, close: () => pool.end() };
}
