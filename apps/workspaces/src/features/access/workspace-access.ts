import { EntityManager } from '@mikro-orm/postgresql';
import { ForbiddenException, Injectable } from '@nestjs/common';
import { isUUID } from 'class-validator';
import { MediatorContext, type Principal } from 'nestjs-mediator';
import type { StoredContext } from 'nestjs-mediator/pg-boss';
import {
  fromHeader,
  fromQuery,
  InvalidTenantIdError,
  type TenantAccess,
  type TenantGrant,
  type TenantRequest,
} from 'nestjs-mediator/tenancy';
import { isUser } from '../../platform/security/callers.js';
import { Membership, permissionsOf } from '../members/membership.entity.js';
import { Namespace } from '../namespaces/namespace.entity.js';
import { User } from '../users/user.entity.js';

const NAMESPACE_SOURCES = [fromHeader('X-Namespace-ID'), fromQuery('namespace_id')];

/** Decides which workspace and namespace a caller acts in, and with what permissions. */
@Injectable()
export class WorkspaceAccess implements TenantAccess<Principal> {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
  ) {}

  async resolve({
    requestedId,
    user,
    request,
  }: TenantRequest<Principal>): Promise<TenantGrant | undefined> {
    if (!user) return undefined;
    const namespaceId = requestedNamespace(request);
    if (!isUser(user)) {
      return requestedId === undefined ? undefined : this.enter(requestedId, namespaceId, user);
    }
    for (const id of requestedId === undefined ? await this.defaultsOf(user.id) : [requestedId]) {
      const member = await this.membership(user.id, id);
      if (member)
        return this.enter(id, namespaceId, { id: user.id, permissions: permissionsOf(member) });
    }
    return undefined;
  }

  /** A job runs with what its user may do now, not with what they could when it was queued. */
  async restore({ tenant, principal }: StoredContext): Promise<StoredContext | undefined> {
    if (!tenant || !isUser(principal)) return undefined;
    const member = await this.membership(principal.id, tenant.id);
    return { principal: { id: principal.id, permissions: member ? permissionsOf(member) : [] } };
  }

  membership(userId: string, workspaceId: string): Promise<Membership | null> {
    return this.within(workspaceId, () =>
      this.em.findOne(Membership, { user: userId }, { populate: ['team'] }),
    );
  }

  /** The personal workspace serves a user who has since left their default one. */
  private async defaultsOf(userId: string): Promise<string[]> {
    const user = await this.em.findOneOrFail(User, userId);
    return [user.defaultWorkspaceId, user.personalWorkspaceId].filter((id) => id !== null);
  }

  private async enter(
    workspaceId: string,
    namespaceId: string | undefined,
    principal: Principal,
  ): Promise<TenantGrant | undefined> {
    const where = namespaceId === undefined ? { isDefault: true } : { id: namespaceId };
    const namespace = await this.within(workspaceId, () => this.em.findOne(Namespace, where));
    if (namespace)
      return { tenant: { id: namespace.workspaceId, namespaceId: namespace.id }, principal };
    if (namespaceId === undefined) return undefined;
    throw new ForbiddenException({
      statusCode: 403,
      error: 'Forbidden',
      code: 'NAMESPACE_ACCESS_DENIED',
      message: 'The workspace has no such namespace.',
    });
  }

  private within<T>(workspaceId: string, read: () => Promise<T>): Promise<T> {
    return this.context.run({ tenant: { id: workspaceId.toLowerCase() } }, read);
  }
}

function requestedNamespace(request: unknown): string | undefined {
  for (const source of NAMESPACE_SOURCES) {
    const id = source(request);
    if (id === undefined) continue;
    if (isUUID(id, 'loose')) return id;
    throw new InvalidTenantIdError('X-Namespace-ID or namespace_id must be a UUID.');
  }
  return undefined;
}
