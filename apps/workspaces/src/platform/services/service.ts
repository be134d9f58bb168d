import { EntityManager } from '@mikro-orm/postgresql';
import { type ModuleRef, Reflector } from '@nestjs/core';

/** Rejects when the service cannot do its work. */
export type HealthProbe = (providers: ModuleRef) => Promise<unknown>;

export interface ServiceDefinition {
  code: string;
  name: string;
  /** A semantic version. */
  version: string;
  /** From this day on (`YYYY-MM-DD`) start-up warns of the service. */
  deprecatedOn?: string;
  /** From this day on no other service may require it. */
  sunsetOn?: string;
  /** Version ranges, by code, of the services that must be loaded. */
  requires?: Record<string, string>;
  /** The same for services that may be absent. */
  optional?: Record<string, string>;
  health: HealthProbe;
  /** `false` where a failed probe leaves the app degraded, not unhealthy. */
  critical?: boolean;
}

/** Describes a feature module to the start-up check and to `/health`. */
export const Service = Reflector.createDecorator<ServiceDefinition>();

/** The probe of a feature that needs only the database and its own table. */
export function tableExists(table: string): HealthProbe {
  return (providers) =>
    providers.get(EntityManager, { strict: false }).execute('select ?::regclass', [table]);
}
