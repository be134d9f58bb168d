import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Middleware, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { IsAddress } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { OperatorOnly } from '../../platform/security/callers.js';
import { NoStore } from '../../platform/security/no-store.js';
import { AccessTokens } from './access-tokens.js';
import { User } from './user.entity.js';
import { NewTokenView } from './user.view.js';

export class ReissueToken extends Command<NewTokenView> {
  @IsAddress() email!: string;
}

@CommandHandler(ReissueToken)
@OperatorOnly()
@WithoutTenant()
export class ReissueTokenHandler implements Handler<ReissueToken> {
  constructor(
    private readonly em: EntityManager,
    private readonly tokens: AccessTokens,
  ) {}

  async handle({ email }: ReissueToken): Promise<NewTokenView> {
    const user = await this.em.findOneOrFail(User, { email: email.toLowerCase() });
    return this.tokens.issue(user.id, 'From the operator');
  }
}

@Api()
@Prefix('v1/operator/tokens')
@Name('operator.tokens.reissue')
@WithoutTenant()
@Middleware(NoStore)
@Operation('Give a new token to a user who has lost theirs.', {
  returns: NewTokenView,
  status: 201,
})
export class ReissueTokenAction extends Endpoint('POST', '', ReissueToken) {}
