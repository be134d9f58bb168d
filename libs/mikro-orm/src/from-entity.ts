import { EntityManager, type EntityName, Utils } from '@mikro-orm/core';
import {
  createParamDecorator,
  type ExecutionContext,
  Inject,
  Injectable,
  NotFoundException,
  type PipeTransform,
} from '@nestjs/common';
import { refusing } from 'nestjs-mediator';
import { kernel } from 'nestjs-mediator/postgres';

interface Lookup {
  readonly entity: EntityName;
  readonly param: string;
  readonly property: string | undefined;
  readonly value?: unknown;
}

/** The options of `@FromEntity`. */
export interface FromEntityOptions<Entity> {
  /** The property that the parameter must equal, such as a slug. Default: the primary key. */
  property?: keyof Entity & string;
}

@Injectable()
class EntityPipe implements PipeTransform<Lookup> {
  constructor(@Inject(EntityManager) private readonly em: EntityManager) {}

  async transform({ entity, param, property, value }: Lookup): Promise<object> {
    const name = Utils.className(entity);
    if (typeof value !== 'string') {
      throw new TypeError(
        `@FromEntity(${name}, '${param}') is on a route with no :${param}. Add that to its path.`,
      );
    }
    const key = property ?? this.em.getMetadata(entity).primaryKeys[0]!;
    // A statement cannot carry a NUL, and class 22 means that the text is no value of the column's type.
    const found = value.includes('\0')
      ? null
      : await this.em.findOne(entity, { [key]: value }).catch((error: unknown) => {
          if (kernel.sqlState(error)?.startsWith('22')) return null;
          throw error;
        });
    if (found) return found;
    throw new NotFoundException();
  }
}

const lookUp = createParamDecorator((lookup: Lookup, host: ExecutionContext): Lookup => {
  const { params } = host.switchToHttp().getRequest<{ params?: Record<string, unknown> }>();
  return { ...lookup, value: params?.[lookup.param] };
});

/** Binds a path parameter to the entity that it names, within the tenant. Anything else is a 404. */
export function FromEntity<Entity extends object>(
  entity: EntityName<Entity>,
  param = 'id',
  { property }: FromEntityOptions<Entity> = {},
): ParameterDecorator {
  if (!entity) return refusing('@FromEntity', 'an entity', entity);
  return lookUp({ entity, param, property }, EntityPipe);
}
