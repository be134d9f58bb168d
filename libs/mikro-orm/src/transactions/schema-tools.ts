import { isRaw, MikroORM } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { kernel } from 'nestjs-mediator/postgres';
import { driverOf, isManagersCall } from '../mikro-orm-internals.js';
import { Scopes } from '../tenancy/scopes.js';

const TOOLS = ['@mikro-orm/migrator', '@mikro-orm/schema-generator'];
const DEFINITION =
  /^(create|alter|drop|truncate|grant|revoke|comment|vacuum|analyze|reindex|cluster|refresh|do)$/;

/** Lets migrations and definitions run as the login, outside any dispatch and tenant. */
@Injectable()
export class SchemaTools {
  constructor(
    @Inject(MikroORM) orm: MikroORM,
    @Inject(kernel.Places) private readonly places: kernel.Places,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    // A tool sends some statements in no transaction, which would wait for the locks of the others.
    const run = (fn: () => unknown): unknown =>
      places.current?.transaction ? places.visit(places.create(undefined), fn) : fn();
    const free: ProxyHandler<object> = {
      get: (tool, key) => {
        const member: unknown = Reflect.get(tool, key);
        if (typeof member !== 'function' || key === 'constructor') return member;
        return (...args: unknown[]): unknown =>
          run(() => this.asOwner(() => Reflect.apply(member, tool, args)));
      },
    };
    kernel.intercept(orm.config, 'getExtension', (get, name) => {
      const tool = get(name);
      return tool && TOOLS.includes(name) ? new Proxy(tool, free) : tool;
    });
    if (!scopes.hasPolicies) return;

    const connection = driverOf(orm).getConnection('write');
    kernel.intercept(connection, 'executeDump', (execute, dump) =>
      this.asOwner(() => execute(dump)),
    );
    kernel.intercept(connection, 'execute', (execute, ...args) =>
      !isManagersCall(args) && defines(args[0])
        ? this.asOwner(() => execute(...args))
        : execute(...args),
    );
  }

  private asOwner<Result>(fn: () => Result): Result {
    const { places, scopes } = this;
    const isOutside = scopes.current === scopes.none && !places.current?.inDispatch;
    return isOutside
      ? places.visit(places.create(places.current?.transaction, { asOwner: true }), fn)
      : fn();
  }
}

function defines(query: unknown): boolean {
  const text = isRaw(query) ? query.sql : query;
  return typeof text === 'string' && kernel.verbsOf(text).some((verb) => DEFINITION.test(verb));
}
