import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MediatorContext } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { AccessToken } from './access-token.entity.js';

export class RevokeToken extends Command<void> {
  @IsId() id!: string;
}

@CommandHandler(RevokeToken)
@UsersOnly()
@WithoutTenant()
export class RevokeTokenHandler implements Handler<RevokeToken> {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
  ) {}

  async handle({ id }: RevokeToken): Promise<void> {
    const userId = userIdOf(this.context);
    this.em.remove(await this.em.findOneOrFail(AccessToken, { id, userId }));
  }
}

@Api()
@Prefix('v1/me/tokens')
@Name('me.tokens.revoke')
@WithoutTenant()
@Operation('Revoke a token.')
export class RevokeTokenAction extends Endpoint('DELETE', ':id', RevokeToken) {}
