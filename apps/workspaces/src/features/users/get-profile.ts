import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, MediatorContext, Query, QueryHandler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { User } from './user.entity.js';
import { userView, UserView } from './user.view.js';

export class GetProfile extends Query<UserView> {}

@QueryHandler(GetProfile)
@UsersOnly()
@WithoutTenant()
export class GetProfileHandler implements Handler<GetProfile> {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
  ) {}

  async handle(): Promise<UserView> {
    return userView(await this.em.findOneOrFail(User, userIdOf(this.context)));
  }
}

@Api()
@Prefix('v1/me')
@Name('me.get')
@WithoutTenant()
@Operation('Read your profile.', { returns: UserView })
export class GetProfileAction extends Endpoint('GET', '', GetProfile) {}
