import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MessageName, Pipeline } from 'nestjs-mediator';
import { Api, Endpoint, Middleware, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { IsAddress, IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { WarnWhenSlow } from '../../platform/pipelines/warn-when-slow.js';
import { Clock } from '../../platform/running/clock.js';
import { OperatorOnly } from '../../platform/security/callers.js';
import { NoStore } from '../../platform/security/no-store.js';
import { WorkspaceFounder } from '../workspaces/workspace-founder.js';
import { AccessTokens } from './access-tokens.js';
import { User } from './user.entity.js';
import { NewUserView, userView } from './user.view.js';

@MessageName('users.register')
export class RegisterUser extends Command<NewUserView> {
  @IsAddress() readonly email: string;
  @IsName() readonly name: string;

  constructor(email: string, name: string) {
    super();
    this.email = email;
    this.name = name;
  }
}

@CommandHandler(RegisterUser)
@OperatorOnly()
@WithoutTenant()
export class RegisterUserHandler implements Handler<RegisterUser> {
  constructor(
    private readonly em: EntityManager,
    private readonly workspaces: WorkspaceFounder,
    private readonly tokens: AccessTokens,
    private readonly clock: Clock,
  ) {}

  async handle({ email, name }: RegisterUser): Promise<NewUserView> {
    const user = this.em.create(User, {
      email: email.toLowerCase(),
      name,
      personalWorkspaceId: null,
      defaultWorkspaceId: null,
      createdAt: this.clock.now(),
    });
    await this.em.flush();
    const workspace = await this.workspaces.found(user.id, { name, personal: true });
    user.personalWorkspaceId = workspace.id;
    return { ...userView(user), token: this.tokens.issue(user.id, 'First token').token };
  }
}

@Api()
@Prefix('v1/operator/users')
@Name('operator.users.register')
@WithoutTenant()
@Middleware(NoStore)
@Pipeline({ use: WarnWhenSlow, options: { ms: 2000 } })
@Operation('Register a user, with a personal workspace and a token.', {
  returns: NewUserView,
  status: 201,
})
export class RegisterUserAction extends Endpoint('POST', '', RegisterUser) {}
