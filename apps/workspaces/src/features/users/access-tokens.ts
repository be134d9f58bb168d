import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Clock } from '../../platform/running/clock.js';
import { hashOf, newSecret } from '../../platform/security/secrets.js';
import { AccessToken } from './access-token.entity.js';
import { NewTokenView, tokenView } from './user.view.js';

@Injectable()
export class AccessTokens {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  issue(userId: string, name: string): NewTokenView {
    const token = newSecret();
    const fields = { userId, name, hash: hashOf(token), createdAt: this.clock.now() };
    return { ...tokenView(this.em.create(AccessToken, fields)), token };
  }

  async userIdFor(token: string): Promise<string | undefined> {
    return (await this.em.findOne(AccessToken, { hash: hashOf(token) }))?.userId;
  }
}
