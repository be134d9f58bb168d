import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import type { Principal } from 'nestjs-mediator';
import { prepared, Statements } from '../../platform/orm/statements.js';
import { Clock } from '../../platform/running/clock.js';
import { hashOf, newSecret } from '../../platform/security/secrets.js';
import { AccessToken } from './access-token.entity.js';
import { NewTokenView, tokenView } from './user.view.js';

/** Whoever sent a request's token. */
export interface Caller extends Principal {
  /** Where a user acts if the request names no workspace: the first that they are a member of. */
  readonly defaultWorkspaceIds?: string[];
}

const HOLDER = prepared(`
  select account.id,
    array_remove(array[default_workspace_id, personal_workspace_id], null) as "defaultWorkspaceIds"
  from access_token join account on account.id = user_id
  where hash = $1`);

@Injectable()
export class AccessTokens {
  constructor(
    private readonly em: EntityManager,
    private readonly statements: Statements,
    private readonly clock: Clock,
  ) {}

  issue(userId: string, name: string): NewTokenView {
    const token = newSecret();
    const fields = { userId, name, hash: hashOf(token), createdAt: this.clock.now() };
    return { ...tokenView(this.em.create(AccessToken, fields)), token };
  }

  /** It is read anew for each request, so a token that is revoked stops working at once. */
  async holderOf(token: string): Promise<Caller | undefined> {
    const [holder] = await this.statements.rows<Caller>(HOLDER, [hashOf(token)]);
    return holder;
  }
}
