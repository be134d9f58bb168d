import { Command, CommandHandler, type Handler, MediatorContext } from 'nestjs-mediator';
import { Api, Endpoint, Middleware, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { IsName } from '../input/rules.js';
import { Operation } from '../openapi/operation.js';
import { AccessTokens } from './access-tokens.js';
import { userIdOf, UsersOnly } from './callers.js';
import { NoStore } from './no-store.js';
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
