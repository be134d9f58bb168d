import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MediatorContext } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { invalid, IsId, IsName, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { User } from '../users/user.entity.js';
import { userView, UserView } from '../users/user.view.js';
import { WorkspaceAccess } from './workspace-access.js';

export class UpdateProfile extends Command<UserView> {
  @Omittable() @IsName() name?: string;
  @Omittable() @IsId() defaultWorkspaceId?: string;
}

@CommandHandler(UpdateProfile)
@UsersOnly()
@WithoutTenant()
export class UpdateProfileHandler implements Handler<UpdateProfile> {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
    private readonly access: WorkspaceAccess,
  ) {}

  async handle({ name, defaultWorkspaceId }: UpdateProfile): Promise<UserView> {
    const user = await this.em.findOneOrFail(User, userIdOf(this.context));
    user.name = name ?? user.name;
    if (defaultWorkspaceId !== undefined) {
      const permissions = await this.access.permissionsIn(defaultWorkspaceId, user.id);
      if (!permissions) throw invalid('defaultWorkspaceId', 'must be one of your workspaces');
      user.defaultWorkspaceId = defaultWorkspaceId.toLowerCase();
    }
    return userView(user);
  }
}

@Api()
@Prefix('v1/me')
@Name('me.update')
@WithoutTenant()
@Operation('Change your name or your default workspace.', { returns: UserView })
export class UpdateProfileAction extends Endpoint('PATCH', '', UpdateProfile) {}
