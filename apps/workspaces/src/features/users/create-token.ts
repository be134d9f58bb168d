import { Command, CommandHandler, type Handler, MediatorContext } from 'nestjs-mediator';
import { Api, Endpoint, Middleware, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { NoStore } from '../../platform/security/no-store.js';
import { AccessTokens } from './access-tokens.js';
import { NewTokenView } from './user.view.js';

export class CreateToken extends Command<NewTokenView> {
  @IsName() name!: string;
}

@CommandHandler(CreateToken)
@UsersOnly()
@WithoutTenant()
export class CreateTokenHandler implements Handler<CreateToken> {
  constructor(
    private readonly tokens: AccessTokens,
    private readonly context: MediatorContext,
  ) {}

  handle({ name }: CreateToken): NewTokenView {
    return this.tokens.issue(userIdOf(this.context), name);
  }
}

@Api()
@Prefix('v1/me/tokens')
@Name('me.tokens.create')
@WithoutTenant()
@Middleware(NoStore)
@Operation('Create a token.', { returns: NewTokenView, status: 201 })
export class CreateTokenAction extends Endpoint('POST', '', CreateToken) {}
