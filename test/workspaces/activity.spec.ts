import { ActivityLog } from '../../apps/workspaces/src/features/activity/activity-log.js';
import { LogsActivity } from '../../apps/workspaces/src/features/activity/logs-activity.js';
import { PruneActivity } from '../../apps/workspaces/src/features/activity/prune-activity.js';
import { Invitation } from '../../apps/workspaces/src/features/invitations/invitation.entity.js';
import { Project } from '../../apps/workspaces/src/features/projects/project.entity.js';
import { DAY, HOUR } from '../../apps/workspaces/src/platform/running/clock.js';
import { startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;

const entries = async (query: string) =>
  (await acme.owner.get(`activity?sort=createdAt&${query}`)).body.items;

beforeAll(async () => {
  app = await startApp({ env: { WEBHOOKS_ALLOW_PRIVATE: 'true' } });
});
beforeEach(async () => {
  app.clock.set('2031-05-10T00:00:00Z');
  acme = await app.workspace();
  app.clock.advance(HOUR);
});
afterAll(() => app?.stop());

describe('the activity log', () => {
  test('tells who created, changed and deleted what', async () => {
    const admin = await acme.join('admins');
    const { id } = await acme.owner.create('projects', { name: 'Old' });
    app.clock.advance(HOUR);
    await admin.patch(`projects/${id}`, { name: 'New' });
    app.clock.advance(HOUR);
    await admin.delete(`projects/${id}`);

    const values = (name: string) => ({ name, slug: 'old', description: null });
    const log = await entries('subjectType=project');
    expect(
      log.map((entry) => [entry.event, entry.actorId, entry.oldValues, entry.newValues]),
    ).toEqual([
      ['created', acme.owner.userId, null, values('Old')],
      ['updated', admin.userId, { name: 'Old' }, { name: 'New' }],
      ['deleted', admin.userId, values('New'), null],
    ]);
    expect(log[0]).toMatchObject({ subjectId: id, createdAt: '2031-05-10T01:00:00.000Z' });
  });

  test('holds lists as lists, and relations as ids', async () => {
    const { userId } = await acme.join('members');
    const team = await acme.owner.create('teams', {
      name: 'Readers',
      permissions: ['projects.read'],
    });
    await acme.owner.patch(`teams/${team.id}`, {
      permissions: ['projects.read', 'workspace.read'],
    });
    await acme.owner.patch(`members/${userId}`, { teamId: team.id });

    expect(await entries('event=updated&subjectType=team')).toMatchObject([
      {
        oldValues: { permissions: ['projects.read'] },
        newValues: { permissions: ['projects.read', 'workspace.read'] },
      },
    ]);
    expect(await entries('event=updated&subjectType=member')).toMatchObject([
      { oldValues: { team: expect.any(String) }, newValues: { team: team.id } },
    ]);
    expect(await entries('event=created&subjectType=member')).toMatchObject([
      { newValues: { user: acme.owner.userId, team: expect.any(String), permissions: null } },
    ]);
  });

  test('has nothing of a failed command or of a field that was not chosen', async () => {
    const { id } = await acme.owner.create('projects', { name: 'Same' });
    expect((await acme.owner.post('projects', { name: 'Same' })).status).toBe(409);
    expect(await entries('subjectType=project')).toHaveLength(1);

    const document = await acme.owner.create(`projects/${id}/documents`, { title: 'T', body: 'A' });
    await acme.owner.patch(`projects/${id}/documents/${document.id}`, { body: 'B' });
    expect((await entries('subjectType=document')).map(({ newValues }) => newValues)).toEqual([
      { title: 'T', projectId: id, namespaceId: acme.namespaceId },
    ]);
  });

  test('never holds a token or a secret', async () => {
    await acme.operator.create('operator/packages', { packageCode: 'pro' });
    const url = `${app.url}/hook?key=key-in-the-url`;
    const webhook = await acme.owner.create('webhooks', { url, events: ['limit_reached'] });
    await acme.owner.delete(`webhooks/${webhook.id}`);
    const guest = await app.signUp();
    await acme.owner.create('invitations', { email: guest.email });
    const token = await app.invitationToken(guest.email);
    const [{ token_hash }] = await app.sql('select token_hash from invitation');
    await guest.create('invitations/accept', { token });

    const log = JSON.stringify(await app.sql('select * from activity_entry'));
    for (const logged of [webhook.id, guest.email, 'accepted']) expect(log).toContain(logged);
    const secrets = [
      webhook.secret,
      'key-in-the-url',
      token,
      token_hash,
      acme.owner.token,
      guest.token,
    ];
    for (const secret of secrets) expect(log).not.toContain(secret);

    expect(() => LogsActivity('invitation', ['tokenHash'])(Invitation)).toThrow(
      'Invitation.tokenHash looks like a secret',
    );
  });

  test('is filtered, counted and paged, within its workspace', async () => {
    const member = await acme.join('members');
    await (await app.workspace()).owner.create('projects', { name: '100% "elsewhere"' });
    const { id } = await acme.owner.create('projects', { name: '100% "Sure"' });
    app.clock.advance(HOUR);
    await member.create('projects', { name: '1000' });
    app.clock.advance(HOUR);
    await member.patch(`projects/${id}`, { description: 'Later' });

    for (const [filter, expected] of [
      [{}, 3],
      [{ subjectId: id }, 2],
      [{ actorId: member.userId }, 2],
      [{ actorId: member.userId, event: 'created' }, 1],
      [{ from: '2031-05-10T02:00:00Z' }, 2],
      [{ from: '2031-05-10T02:00:00Z', to: '2031-05-10T03:00:00Z' }, 1],
      [{ search: '0% "s' }, 1],
      [{ search: '100%' }, 1],
      [{ search: 'slug' }, 0],
    ] as const) {
      const query = new URLSearchParams({ subjectType: 'project', ...filter }).toString();
      const { count } = (await acme.owner.get(`activity/count?${query}`)).body;
      expect([query, count, (await entries(query)).length]).toEqual([query, expected, expected]);
    }

    const page = 'activity?subjectType=project&limit=2';
    const { nextCursor } = (await acme.owner.get(page)).body;
    expect((await acme.owner.get(`${page}&cursor=${nextCursor}`)).body).toMatchObject({
      items: [{ event: 'created', subjectId: id }],
      nextCursor: null,
    });
    expect((await acme.owner.get(`${page}&cursor=%00`)).body.errors).toEqual({
      cursor: ['cursor must be text without the NUL character (U+0000)'],
    });
  });

  test('is suspended for a bulk job, and for nothing around it', async () => {
    await app.within(acme, async (em) => {
      const now = app.clock.now();
      const add = (name: string) =>
        em.create(Project, { name, slug: name, description: null, createdAt: now, updatedAt: now });
      add('before');
      await app.nest.get(ActivityLog).suspend(async () => {
        add('bulk');
        await acme.owner.create('projects', { name: 'meanwhile' });
      });
      add('after');
      await em.flush();
    });

    expect((await acme.owner.get('projects')).body.items).toHaveLength(4);
    const names = (await entries('subjectType=project')).map(({ newValues }) => newValues.name);
    expect(names.sort()).toEqual(['after', 'before', 'meanwhile']);
  });

  test('is pruned after 90 days in every workspace, on a schedule', async () => {
    const other = await app.workspace();
    app.clock.advance(10 * DAY);
    await acme.owner.create('projects', { name: 'Kept' });
    app.clock.advance(90 * DAY);
    await app.within(other, () => app.mediator.send(new PruneActivity()));

    expect(await app.sql('select subject_type from activity_entry')).toEqual([
      { subject_type: 'project' },
    ]);
    expect(JSON.stringify(await app.sql('select * from pgboss.schedule'))).toContain(
      'activity.prune',
    );
  });
});
