import { CommandBus, EventBus, QueryBus } from '@nestjs/cqrs';
import { classOf, type NestModule, type NestProvider } from '../discovery/nest-internals.js';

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
      const type = classOf(provider);
      for (const [kind, base] of KINDS) {
        if (type === base || type?.prototype instanceof base) {
          buses.push({ kind, name: type.name, provider });
        }
      }
    }
  }
  return buses;
}
