import { Scope } from '@nestjs/common';
import { CommandBus, EventBus, QueryBus } from '@nestjs/cqrs';
import type { Class } from '../messages/message.js';
import { classOf, type NestModule, type NestProvider } from './nest-internals.js';

export interface FoundBus {
  kind: 'command' | 'query' | 'event';
  name: string;
  provider: NestProvider;
}

const KINDS = [
  ['command', CommandBus],
  ['query', QueryBus],
  ['event', EventBus],
] as const;

/** The providers of `@nestjs/cqrs`'s buses and their subclasses, under any token. A mock is none. */
export function findBuses(modules: Iterable<NestModule>): FoundBus[] {
  const buses: FoundBus[] = [];
  for (const module of modules) {
    for (const provider of module.providers.values()) {
      // The token speaks for a scoped factory, which has no instance to look at.
      const isScoped = provider.scope === Scope.REQUEST || provider.isTransient;
      const type = classOf(provider) ?? (isScoped ? (provider.token as Class) : undefined);
      for (const [kind, base] of KINDS) {
        if (type === base || type?.prototype instanceof base) {
          buses.push({ kind, name: type.name, provider });
        }
      }
    }
  }
  return buses;
}
