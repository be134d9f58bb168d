import { MikroORM } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { kernel } from 'nestjs-mediator/postgres';
import { driverOf } from './mikro-orm-internals.js';
import { Scopes } from './tenancy/scopes.js';

@Injectable()
export class MikroOrmDatabase extends kernel.PostgresDatabase {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(kernel.Gate) gate: kernel.Gate,
    @Inject(kernel.Places) places: kernel.Places,
    @Inject(Scopes) scopes: Scopes,
  ) {
    super(gate, places, scopes);
  }

  // MikroORM may create the database when it first connects.
  override async executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }> {
    await driverOf(this.orm).getConnection('write').ensureConnection();
    return super.executeSql(text, values);
  }
}
