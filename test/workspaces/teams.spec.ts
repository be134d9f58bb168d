import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { MediatorContext, SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import { Jobs } from 'nestjs-mediator/pg-boss';
import { SMTPServer } from 'smtp-server';
import { WorkspaceAccess } from '../../apps/workspaces/src/features/access/workspace-access.js';
import { ExpireInvitations } from '../../apps/workspaces/src/features/invitations/expire-invitations.js';
import { Mailer } from '../../apps/workspaces/src/platform/mail/mailer.js';
import { DAY } from '../../apps/workspaces/src/platform/running/clock.js';
import { type Client, eventually, parseMail, startApp, type TestApp } from './kit.js';

let app: TestApp;
let smtpIsDown = false;
let refusals = 0;
const inbox: (ReturnType<typeof parseMail> & { recipients: string[] })[] = [];
const smtp = new SMTPServer({
  disabledCommands: ['AUTH', 'STARTTLS'],
  disableReverseLookup: true,
  onConnect(_session, done) {
    if (!smtpIsDown) return done();
    refusals++;
    done(Object.assign(new Error('Try later'), { responseCode: 421 }));
  },
  async onData(stream, { envelope }, done) {
    const recipients = envelope.rcptTo.map(({ address }) => address);
    inbox.push({ ...parseMail(await text(stream)), recipients });
    done();
  },
});

async function mailTo(address: string, nth = 0) {
  await app.settle();
  const mail = inbox.filter(({ recipients }) => recipients.includes(address))[nth];
  expect(mail).toBeDefined();
  return mail;
}
const tokenFor = async (address: string, nth = 0) =>
  /^[\da-f]{64}$/m.exec((await mailTo(address, nth)).text)![0];
const newAddress = () => `${randomUUID()}@users.example`;
const accept = (body: object, caller = app.anonymous) => caller.post('invitations/accept', body);
const statuses = (replies: { status: number }[]) =>
  replies.map(({ status }) => status).sort((a, b) => a - b);

async function teamsOf(client: Client) {
  return Object.fromEntries(
    (await client.get('teams')).body.items.map((team) => [team.name, team]),
  );
}

beforeAll(async () => {
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  const { port } = smtp.server.address() as AddressInfo;
  app = await startApp({ env: { SMTP_URL: `smtp://127.0.0.1:${port}` } });
});
afterEach(() => {
  app.clock.reset();
  smtpIsDown = false;
});
afterAll(async () => {
  await app?.stop();
  await new Promise<void>((resolve) => smtp.close(resolve));
});

describe('teams', () => {
  test('a workspace starts with three, which cannot be changed or deleted', async () => {
    const { owner } = await app.workspace();
    const teams = await teamsOf(owner);
    expect(teams).toMatchObject({
      Owners: { permissions: ['*'], isDefault: false },
      Admins: { permissions: expect.arrayContaining(['workspace.manage_billing']) },
      Members: {
        permissions: ['workspace.read', 'projects.read', 'projects.write'],
        isDefault: true,
      },
    });
    const replies = [
      await owner.delete(`teams/${teams.Admins.id}`),
      await owner.patch(`teams/${teams.Members.id}`, { permissions: [] }),
      await owner.patch(`teams/${teams.Owners.id}`, { isDefault: true }),
    ];
    expect(replies.map(({ body }) => body.code)).toEqual(Array(3).fill('SYSTEM_TEAM'));
  });

  test('a custom team is deleted only when it is empty and not the default', async () => {
    const workspace = await app.workspace();
    const { owner } = workspace;
    const { Members } = await teamsOf(owner);
    const { id } = await owner.create('teams', { name: 'Readers', permissions: ['projects.read'] });
    const member = await workspace.join('members');
    await owner.patch(`members/${member.userId}`, { teamId: id });
    await owner.patch(`teams/${id}`, { isDefault: true });
    expect((await owner.create('invitations', { email: newAddress() })).teamId).toBe(id);

    expect((await owner.delete(`teams/${id}`)).body.code).toBe('DEFAULT_TEAM');
    await owner.patch(`teams/${Members.id}`, { isDefault: true });
    expect((await owner.delete(`teams/${id}`)).body.code).toBe('TEAM_HAS_MEMBERS');
    await owner.delete(`members/${member.userId}`);
    expect((await owner.delete(`teams/${id}`)).status).toBe(204);
  });

  test('the list is cached for each workspace until a command changes a team', async () => {
    const [ours, theirs] = [await app.workspace(), await app.workspace()];
    const { id } = await ours.owner.create('teams', { name: 'Before', permissions: [] });
    expect(await teamsOf(ours.owner)).toHaveProperty('Before');
    await app.sql(`update team set name = 'Behind its back' where id = $1`, [id]);
    expect(await teamsOf(ours.owner)).toHaveProperty('Before');
    expect(await teamsOf(theirs.owner)).not.toHaveProperty('Before');
    await ours.owner.patch(`teams/${id}`, { name: 'After' });
    expect(await teamsOf(ours.owner)).toHaveProperty('After');
  });
});

describe('permissions', () => {
  test("custom ones replace the team's, but not an owner's", async () => {
    const workspace = await app.workspace();
    const { owner } = workspace;
    const member = await workspace.join('members');
    const mayWrite = async (client: Client) =>
      (await client.post('projects', { name: randomUUID() })).status;

    await owner.patch(`members/${member.userId}`, { permissions: ['projects.read'] });
    expect([await mayWrite(member), (await member.get('projects')).status]).toEqual([403, 200]);
    await owner.patch(`members/${member.userId}`, { permissions: null });
    expect(await mayWrite(member)).toBe(201);
    await owner.patch(`members/${owner.userId}`, { permissions: [] });
    expect(await mayWrite(owner)).toBe(201);
  });

  test('nobody grants what they lack, to themselves or to others', async () => {
    const workspace = await app.workspace();
    const { owner } = workspace;
    const { Owners, Admins, Members } = await teamsOf(owner);
    const [manager, admin, member] = [
      await workspace.join('admins'),
      await workspace.join('admins'),
      await workspace.join('members'),
    ];
    const held = ['workspace.manage_members', ...Members.permissions];
    const more = { permissions: [...held, 'projects.delete'] };
    await owner.patch(`members/${manager.userId}`, { permissions: held });
    const team = await manager.create('teams', { name: 'Managers', permissions: held });

    const refused = {
      'a member raises themselves': member.patch(`members/${member.userId}`, more),
      'own custom permissions': manager.patch(`members/${manager.userId}`, more),
      "back to the team's": manager.patch(`members/${manager.userId}`, { permissions: null }),
      "another's permissions": manager.patch(`members/${member.userId}`, more),
      'a stronger team': manager.patch(`members/${member.userId}`, { teamId: Admins.id }),
      'a new team': manager.post('teams', { name: 'Deleters', ...more }),
      'an existing team': manager.patch(`teams/${team.id}`, more),
      'the default team': manager.patch(`teams/${Admins.id}`, { isDefault: true }),
      'an invitation': manager.post('invitations', { email: newAddress(), teamId: Admins.id }),
      'an admin becomes an owner': admin.patch(`members/${admin.userId}`, { teamId: Owners.id }),
      'an admin demotes an owner': admin.patch(`members/${owner.userId}`, { teamId: Members.id }),
      'an admin removes an owner': admin.delete(`members/${owner.userId}`),
    };
    for (const [attempt, reply] of Object.entries(refused)) {
      expect([attempt, (await reply).status]).toEqual([attempt, 403]);
    }
    expect((await owner.patch(`members/${admin.userId}`, { permissions: ['*'] })).status).toBe(400);
    expect(
      (await manager.patch(`members/${member.userId}`, { teamId: team.id })).body.permissions,
    ).toEqual(held);
  });

  test('two requests at once give no more than they would in turn', async () => {
    const workspace = await app.workspace();
    const { owner } = workspace;
    const { Admins, Members } = await teamsOf(owner);
    const manager = await workspace.join('members');
    const path = `members/${manager.userId}`;
    await owner.patch(path, { permissions: ['workspace.manage_members', ...Members.permissions] });

    const replies = await Promise.all([
      manager.patch(path, { teamId: Admins.id }),
      manager.patch(path, { permissions: null }),
    ]);
    expect(replies.map(({ status }) => status)).toEqual([403, 200]);
    expect((await owner.get('members')).body.items[1].permissions).toEqual(Members.permissions);
  });

  test("another workspace's team cannot be used", async () => {
    const [ours, theirs] = [await app.workspace(), await app.workspace()];
    const teamId = (await teamsOf(theirs.owner)).Owners.id;
    const refusal = { status: 400, body: { errors: { teamId: expect.any(Array) } } };
    expect(await ours.owner.post('invitations', { email: newAddress(), teamId })).toMatchObject(
      refusal,
    );
    expect(await ours.owner.patch(`members/${ours.owner.userId}`, { teamId })).toMatchObject(
      refusal,
    );
  });

  test('a lost permission or membership is refused on the very next request', async () => {
    const workspace = await app.workspace();
    const member = await workspace.join('members');
    const path = `members/${member.userId}`;
    expect((await member.get('projects')).status).toBe(200);
    await workspace.owner.patch(path, { permissions: ['workspace.read'] });
    expect((await member.get('projects')).body.code).toBe('FORBIDDEN');
    await workspace.owner.delete(path);
    expect((await member.get('projects')).body.code).toBe('TENANT_ACCESS_DENIED');
  });

  test('a job gets the permissions that its user has when it runs', async () => {
    const workspace = await app.workspace();
    const { userId: id } = await workspace.join('admins');
    await workspace.owner.patch(`members/${id}`, { permissions: ['projects.read'] });
    const stored = { tenant: { id: workspace.id }, principal: { id, permissions: ['*'] } };
    const restore = async () => (await app.nest.get(WorkspaceAccess).restore(stored))?.principal;
    expect(await restore()).toEqual({ id, permissions: ['projects.read'] });
    await workspace.owner.delete(`members/${id}`);
    expect(await restore()).toEqual({ id, permissions: [] });
  });
});

describe('owners', () => {
  test('of two who leave at once, one stays', async () => {
    const workspace = await app.workspace();
    let owners = [workspace.owner, await workspace.join('owners')];
    for (let round = 0; round < 5; round++) {
      const replies = await Promise.all(owners.map((owner) => owner.post('workspace/leave')));
      expect(statuses(replies)).toEqual([204, 409]);
      const [left, stayed] = replies[0].status === 204 ? owners : owners.toReversed();
      expect((await stayed.get('members')).body.items).toMatchObject([
        { userId: stayed.userId, team: 'Owners' },
      ]);
      owners = [stayed, await workspace.join('owners', left)];
    }
  });

  test('the last one cannot step down, but can hand over', async () => {
    const workspace = await app.workspace();
    const { owner } = workspace;
    const member = await workspace.join('members');
    const teamId = (await teamsOf(owner)).Admins.id;
    expect((await owner.patch(`members/${owner.userId}`, { teamId })).body.code).toBe('LAST_OWNER');
    expect((await owner.post('workspace/hand-over', { userId: owner.userId })).status).toBe(400);
    await owner.create('workspace/hand-over', { userId: member.userId });
    expect((await owner.get('members')).body.items).toMatchObject([
      { userId: owner.userId, team: 'Admins' },
      { userId: member.userId, team: 'Owners' },
    ]);
  });

  test('a user stays the owner of their personal workspace', async () => {
    const [user, guest] = [await app.signUp(), await app.signUp()];
    const teamId = (await teamsOf(user)).Owners.id;
    await user.create('invitations', { email: guest.email, teamId });
    const { workspaceId } = (await accept({ token: await tokenFor(guest.email) })).body;
    expect((await user.post('workspace/leave')).body.code).toBe('PERSONAL_WORKSPACE');
    expect((await guest.in(workspaceId).delete(`members/${user.userId}`)).body.code).toBe(
      'PERSONAL_WORKSPACE',
    );
    expect((await guest.in(workspaceId).post('workspace/leave')).status).toBe(204);
  });
});

describe('an invitation', () => {
  test('accepted twice at once makes one user and one member, and tells the owner', async () => {
    const { id, owner } = await app.workspace('Acme');
    const email = newAddress();
    await owner.create('invitations', { email: email.toUpperCase() });
    const token = await tokenFor(email);
    expect((await accept({ token })).body.errors).toHaveProperty('name');

    const replies = await Promise.all([1, 2].map(() => accept({ token, name: 'Newcomer' })));
    expect(statuses(replies)).toEqual([200, 409]);
    const joined = replies.find(({ status }) => status === 200)!.body;
    const newcomer = app.anonymous.in(id).with({ authorization: `Bearer ${joined.token}` });
    expect((await newcomer.get('members')).body.items).toMatchObject([
      { team: 'Owners' },
      { email, team: 'Members' },
    ]);
    expect((await owner.get('invitations')).body.items).toMatchObject([{ status: 'accepted' }]);
    expect((await mailTo(owner.email)).subject).toBe('Newcomer joined Acme');
    expect((await owner.post('invitations', { email })).body.code).toBe('ALREADY_MEMBER');

    const tables = await app.sql(
      `select format('%I.%I', schemaname, tablename) as name from pg_tables where schemaname !~ '^(pg_|information)'`,
    );
    expect(tables.length).toBeGreaterThan(10);
    for (const { name } of tables) {
      const leaks = await app.sql(`select from ${name} t where t::text ~ $1`, [
        `${token}|${joined.token}`,
      ]);
      expect([name, leaks]).toEqual([name, []]);
    }
  });

  test('serves only its address, and gives no token for an existing user', async () => {
    const { id, owner } = await app.workspace();
    const [invited, other] = [await app.signUp(), await app.signUp()];
    await owner.create('invitations', { email: invited.email });
    const token = await tokenFor(invited.email);
    expect((await accept({ token }, other)).status).toBe(400);
    expect((await accept({ token })).body).toEqual({ workspaceId: id, userId: invited.userId });
  });

  test('grants only what its sender still could', async () => {
    const workspace = await app.workspace();
    const { owner } = workspace;
    const { Owners, Admins, Members } = await teamsOf(owner);
    const sender = await workspace.join('owners');
    const invite = async (teamId: string) => {
      const email = newAddress();
      await sender.create('invitations', { email, teamId });
      return { token: await tokenFor(email), name: 'Guest' };
    };
    const [asOwner, asAdmin, asMember] = await Promise.all(
      [Owners, Admins, Members].map(({ id }) => invite(id)),
    );
    const refusal = { status: 409, body: { code: 'INVITATION_VOID' } };

    await owner.patch(`members/${sender.userId}`, { teamId: Admins.id });
    expect(await accept(asOwner)).toMatchObject(refusal);
    expect((await accept(asAdmin)).status).toBe(200);
    await owner.delete(`members/${sender.userId}`);
    expect(await accept(asMember)).toMatchObject(refusal);
    expect((await owner.get('members')).body.items).toHaveLength(2);
  });

  test('expires after 7 days, and can then be sent again', async () => {
    const { owner } = await app.workspace();
    const email = newAddress();
    const status = async () => (await owner.get('invitations')).body.items[0].status;
    app.clock.set(new Date());
    await owner.create('invitations', { email });
    const token = await tokenFor(email);

    app.clock.advance(7 * DAY - 1);
    expect(await status()).toBe('pending');
    expect((await owner.post('invitations', { email })).body.errors).toHaveProperty('email');
    app.clock.advance(1);
    expect(await status()).toBe('expired');
    expect((await accept({ token, name: 'Late' })).body.code).toBe('INVITATION_EXPIRED');

    await owner.create('invitations', { email });
    expect((await accept({ token: await tokenFor(email, 1), name: 'Late' })).status).toBe(200);
  });

  test('is recorded as expired by a schedule', async () => {
    const { owner } = await app.workspace();
    const { id } = await owner.create('invitations', { email: newAddress() });
    const sweep = async () => {
      await app.nest
        .get(MediatorContext)
        .run({ principal: SYSTEM_PRINCIPAL }, () => app.mediator.send(new ExpireInvitations()));
      return (await app.sql('select status from invitation where id = $1', [id]))[0].status;
    };
    expect(await sweep()).toBe('pending');
    app.clock.advance(8 * DAY);
    expect(await sweep()).toBe('expired');
    expect(JSON.stringify(await app.sql('select * from pgboss.schedule'))).toContain(
      'invitations.expire',
    );
  });

  test('that was revoked, or never made, is refused', async () => {
    const { owner } = await app.workspace();
    const email = newAddress();
    const { id } = await owner.create('invitations', { email });
    const revoked = await tokenFor(email);
    await owner.delete(`invitations/${id}`);
    for (const token of [revoked, '', '\0', null]) {
      expect((await accept({ token, name: 'Nobody' })).body.errors).toHaveProperty('token');
    }
  });
});

describe('mail', () => {
  test('waits for a server that is down, while the app is degraded', async () => {
    const { owner } = await app.workspace();
    const email = newAddress();
    smtpIsDown = true;
    const before = refusals;
    await owner.create('invitations', { email });
    await app.settle();
    expect(refusals).toBeGreaterThan(before);
    const health = await app.anonymous.get('/health');
    expect(health).toMatchObject({ status: 200, body: { status: 'degraded' } });
    expect(health.body.services).toContainEqual(
      expect.objectContaining({
        code: 'mail',
        status: 'degraded',
        responseTime: expect.any(Number),
      }),
    );
    smtpIsDown = false;
    await app.advance(DAY);
    expect((await mailTo(email)).subject).toBe('Join Test workspace');
  });

  test('that has been due for long shows the queue as degraded', async () => {
    const { owner } = await app.workspace();
    const jobs = app.nest.get(Jobs);
    const queues = (await jobs.stats()).map(({ queue }) => queue);
    const status = async () =>
      (await app.anonymous.get('/health')).body.services.find(({ code }) => code === 'jobs').status;
    const email = newAddress();
    for (const queue of queues) await jobs.pause(queue);
    await owner.create('invitations', { email });
    await eventually(async () => expect(await status()).toBe('healthy'));
    await app.sql(
      `update pgboss.job set created_on = now() - interval '1 h', start_after = now() - interval '1 h'
       where state = 'created'`,
    );
    expect(await status()).toBe('degraded');
    for (const queue of queues) await jobs.resume(queue);
    await mailTo(email);
    await eventually(async () => expect(await status()).toBe('healthy'));
  });

  test('keeps markup and line breaks in a name as text', async () => {
    const { id, owner } = await app.workspace();
    // The API refuses a line break in a name, but an import could bring one.
    const name = '<b>Acme</b>\r\nBcc: other@users.example\r\n.\r\n';
    await app.sql('update workspace set name = $2 where id = $1', [id, name]);
    const email = newAddress();
    await owner.create('invitations', { email });
    const mail = await mailTo(email);
    expect(mail.recipients).toEqual([email]);
    expect(mail.headers.filter((line) => /^(bcc|content-type):/i.test(line))).toEqual([
      'Content-Type: text/plain; charset=utf-8',
    ]);
    expect(mail.text).toContain(name.replaceAll('\r', ''));
  });

  test('goes to each address as one recipient', async () => {
    const to = [newAddress(), newAddress()];
    await app.nest.get(Mailer).send({ to, subject: 'Hello', text: 'Hello' });
    expect((await mailTo(to[0])).recipients).toEqual(to);
    const { owner } = await app.workspace();
    for (const email of [to.join(','), '"a\r\nb"@users.example']) {
      expect((await owner.post('invitations', { email })).body.errors).toHaveProperty('email');
    }
  });
});
