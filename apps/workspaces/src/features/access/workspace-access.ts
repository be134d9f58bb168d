import { ForbiddenException, Injectable } from '@nestjs/common';
import { isUUID } from 'class-validator';
import { MediatorContext } from 'nestjs-mediator';
import type { StoredContext } from 'nestjs-mediator/pg-boss';
import {
  fromHeader,
  fromQuery,
  InvalidTenantIdError,
  type TenantAccess,
  type TenantGrant,
  type TenantRequest,
} from 'nestjs-mediator/tenancy';
import { prepared, Statements } from '../../platform/orm/statements.js';
import { isUser } from '../../platform/security/callers.js';
import { type MemberRights, permissionsOf } from '../members/membership.entity.js';
import type { Caller } from '../users/access-tokens.js';

const NAMESPACE_SOURCES = [fromHeader('X-Namespace-ID'), fromQuery('namespace_id')];

/** What the workspace $1 holds of the user $2, and of the namespace $3 or else its default one. */
const ENTRY = prepared(`
  select (
    select json_build_object(
      'permissions', membership.permissions,
      'team', json_build_object('system', team.system, 'permissions', team.permissions))
    from membership join team on team.id = team_id
    where membership.workspace_id = $1 and user_id = $2
  ) as member, (
    select id from namespace where workspace_id = $1 and coalesce(id = $3, is_default)
  ) as "namespaceId"`);

interface Entry {
  member: MemberRights | null;
  namespaceId: string | null;
}

/**
 * Decides which workspace and namespace a caller acts in, and with what permissions. Nothing is
 * cached, so a change to a membership or a team applies to the very next request.
 */
@Injectable()
export class WorkspaceAccess implements TenantAccess<Caller> {
  constructor(
    private readonly statements: Statements,
    private readonly context: MediatorContext,
  ) {}

  async resolve({
    requestedId,
    user,
    request,
  }: TenantRequest<Caller>): Promise<TenantGrant | undefined> {
    if (!user) return undefined;
    const wanted = requestedNamespace(request);
    const userId = isUser(user) ? user.id : undefined;
    const ids = requestedId === undefined ? user.defaultWorkspaceIds : [requestedId.toLowerCase()];

    for (const id of ids ?? []) {
      const { member, namespaceId } = await this.entry(id, userId, wanted);
      // Only the operator enters without being a member.
      if (userId !== undefined && !member) continue;
      if (namespaceId === null && wanted !== undefined) throw noSuchNamespace();
      if (namespaceId === null) return undefined;
      const principal = member ? { id: user.id, permissions: permissionsOf(member) } : user;
      return { tenant: { id, namespaceId }, principal };
    }
    return undefined;
  }

  /** A job runs with what its user may do now, not with what they could when it was queued. */
  async restore({ tenant, principal }: StoredContext): Promise<StoredContext | undefined> {
    if (!tenant || !isUser(principal)) return undefined;
    const permissions = (await this.permissionsIn(tenant.id, principal.id)) ?? [];
    return { principal: { id: principal.id, permissions } };
  }

  /** Undefined if the user is not a member. */
  async permissionsIn(workspaceId: string, userId: string): Promise<string[] | undefined> {
    const { member } = await this.entry(workspaceId, userId);
    return member ? permissionsOf(member) : undefined;
  }

  private async entry(id: string, userId?: string, namespaceId?: string): Promise<Entry> {
    const [entry] = await this.context.run({ tenant: { id } }, () =>
      this.statements.rows<Entry>(ENTRY, [id, userId, namespaceId]),
    );
    return entry!;
  }
}

function noSuchNamespace(): ForbiddenException {
  return new ForbiddenException({
    statusCode: 403,
    error: 'Forbidden',
    code: 'NAMESPACE_ACCESS_DENIED',
    message: 'The workspace has no such namespace.',
  });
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
