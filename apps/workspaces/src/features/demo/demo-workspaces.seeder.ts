import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Mediator, MediatorContext } from 'nestjs-mediator';
import { Settings } from '../../platform/running/settings.js';
import { Seeder, type Seeds } from '../../platform/seeding/seeder.js';
import { Members } from '../members/members.js';
import { chosenTeam } from '../teams/chosen-team.js';
import { AccessTokens } from '../users/access-tokens.js';
import { RegisterUser } from '../users/register-user.js';
import { User } from '../users/user.entity.js';
import { WorkspaceFounder } from '../workspaces/workspace-founder.js';
import { Workspace } from '../workspaces/workspace.entity.js';
import { type DemoAccess, readDemoAccess, writeDemoAccess } from './demo-files.js';
import { DEMO_WORKSPACES } from './demo-workspaces.js';

/** Creates each demo workspace with an owner and a member, and writes their tokens to `demo.json`. */
@Seeder({ name: 'demo-workspaces', demo: true })
@Injectable()
export class DemoWorkspacesSeeder implements Seeds {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly workspaces: WorkspaceFounder,
    private readonly members: Members,
    private readonly tokens: AccessTokens,
    private readonly settings: Settings,
  ) {}

  async run(): Promise<void> {
    const written = await readDemoAccess(this.settings.dataDir);
    const access: Record<string, DemoAccess> = {};
    for (const [name, workspaceId] of Object.entries(DEMO_WORKSPACES)) {
      const owner = await this.user(`owner@${name}.example`, `Owner of ${name}`);
      const member = await this.user(`member@${name}.example`, `Member of ${name}`);
      if (!(await this.em.findOne(Workspace, workspaceId))) {
        await this.found(workspaceId, name, owner, member);
      }
      access[name] = {
        workspaceId,
        ownerToken: await this.token(owner, written[name]?.ownerToken),
        memberToken: await this.token(member, written[name]?.memberToken),
      };
    }
    await writeDemoAccess(this.settings.dataDir, access);
  }

  private async user(email: string, name: string): Promise<User> {
    if ((await this.em.count(User, { email })) === 0) {
      await this.mediator.send(new RegisterUser(email, name));
    }
    return this.em.findOneOrFail(User, { email });
  }

  private async found(id: string, name: string, owner: User, member: User): Promise<void> {
    await this.workspaces.found(owner.id, { id, name, personal: false });
    await this.context.run({ tenant: { id } }, async () => {
      await this.members.add(member.id, await chosenTeam(this.em, undefined));
    });
    owner.defaultWorkspaceId = member.defaultWorkspaceId = id;
  }

  /** Only hashes are stored, so a token that the file has lost is replaced by a new one. */
  private async token(user: User, written: unknown): Promise<string> {
    const works =
      typeof written === 'string' && (await this.tokens.holderOf(written))?.id === user.id;
    return works ? written : this.tokens.issue(user.id, 'Demo').token;
  }
}
