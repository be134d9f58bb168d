import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, MediatorContext, QueryHandler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { AccessToken } from './access-token.entity.js';
import { tokenView, TokenView } from './user.view.js';

export class ListTokens extends PageQuery<TokenView> {}

@QueryHandler(ListTokens)
@UsersOnly()
@WithoutTenant()
export class ListTokensHandler implements Handler<ListTokens> {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
  ) {}

  handle(query: ListTokens): Promise<Page<TokenView>> {
    const where = { userId: userIdOf(this.context) };
    return findPage(this.em, AccessToken, query, { where, sort: '-createdAt', view: tokenView });
  }
}

@Api()
@Prefix('v1/me/tokens')
@Name('me.tokens.list')
@WithoutTenant()
@Operation('List your tokens.', { page: TokenView })
export class ListTokensAction extends Endpoint('GET', '', ListTokens) {}
