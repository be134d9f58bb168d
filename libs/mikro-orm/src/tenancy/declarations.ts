import type { EntityMetadata, MikroORM } from '@mikro-orm/core';
import { MediatorConfigurationError } from 'nestjs-mediator';
import { type DatabaseOptions, kernel } from 'nestjs-mediator/postgres';
import { FILTER, levelsOf } from './tenant-scoped.js';

/** What the entities declare, for the start-up check of the database. */
export function declarationsOf(orm: MikroORM, options: DatabaseOptions): kernel.Declarations {
  const entities = [...orm.getMetadata()];
  const scoped = entities.filter((meta) => levelsOf(meta).length > 0);
  // At once, since nothing would filter these reads in a testing module that was only compiled.
  const unfiltered = scoped
    .filter((meta) => !meta.filters[FILTER])
    .map(
      ({ className }) =>
        `${className} is @TenantScoped(), but defineEntity() or an EntitySchema maps it, and those ignore decorators. Map it with @Entity().`,
    );
  if (unfiltered.length > 0) throw new MediatorConfigurationError(unfiltered);

  const problems = scoped.flatMap(entityProblems);
  if (options.rowLevelSecurity && orm.config.get('sessionContext') === 'connection') {
    problems.push(
      "rowLevelSecurity sets the tenant for each transaction. Remove MikroORM's sessionContext: 'connection'.",
    );
  }
  // The scoped ones come last, so that they win where several entities share a table.
  const mapped = [...entities, ...scoped].filter((meta) => meta.tableName && !meta.virtual);
  const tables = mapped.map((meta) => {
    const levels = levelsOf(meta).map(({ level }) => level);
    return [tableOf(orm, meta), { entity: meta.className, levels }] as const;
  });
  return {
    module: 'MikroOrmMediatorModule',
    setting: "MikroOrmModule's clientUrl, or its host, dbName, user and password",
    tables: new Map(tables),
    problems,
  };
}

function tableOf(orm: MikroORM, meta: EntityMetadata): string {
  const schema = (meta.schema === '*' ? undefined : meta.schema) ?? orm.config.get('schema');
  return [schema, meta.tableName]
    .flatMap((name) => (name ? `"${name.replaceAll('"', '""')}"` : []))
    .join('.');
}

function entityProblems(meta: EntityMetadata): string[] {
  return levelsOf(meta).flatMap(({ property, level }) => {
    if (meta.properties[property]?.fieldNames?.length !== 1) {
      return `${meta.className} is @TenantScoped() on "${property}", which is not a property with one column. Add it, or pass { property }.`;
    }
    const guard = `${kernel.GUARD_POLICY}_${level}`;
    return meta.root.policies.some(({ name }) => name === guard)
      ? []
      : `@Entity({ policies }) on ${meta.className} replaces the tenant's policy. Put @TenantScoped() above @Entity().`;
  });
}
