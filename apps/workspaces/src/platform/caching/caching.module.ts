import { Module } from '@nestjs/common';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { WithoutTransaction } from 'nestjs-mediator/mikro-orm';
import { Schedule } from 'nestjs-mediator/pg-boss';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { OperatorOnly } from '../security/callers.js';
import { PostgresCacheStore } from './postgres-cache-store.js';

@MessageName('cache.prune')
class PruneCache extends Command<void> {}

@CommandHandler(PruneCache)
@Schedule('30 * * * *')
@OperatorOnly()
@WithoutTenant()
@WithoutTransaction()
class PruneCacheHandler implements Handler<PruneCache> {
  constructor(private readonly store: PostgresCacheStore) {}

  handle(): Promise<void> {
    return this.store.prune();
  }
}

@Module({ providers: [PostgresCacheStore, PruneCacheHandler], exports: [PostgresCacheStore] })
export class CachingModule {}
