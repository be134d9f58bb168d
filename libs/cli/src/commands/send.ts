import type { Type } from '@nestjs/common';
import {
  type ContextValues,
  type HandlerDescription,
  Mediator,
  MediatorContext,
  StreamQuery,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { type AppMap, inspectApp, mapOf, named, type Typed, unknownName } from '../app/app-map.js';
import { type Invocation, withApp } from '../app/open-app.js';
import { type Arguments, tenantOf } from '../arguments.js';
import { summarize, UsageError } from '../failure.js';
import { readData } from '../read-data.js';
import type { Terminal } from '../terminal.js';
import { usageOf } from '../usage.js';
import { inputOf, printFields } from './message-input.js';

// The errors' own advice is for code.
const HINTS: Record<string, string> = {
  MISSING_TENANT: 'needs a tenant. Add --tenant <id>.',
  UNAUTHENTICATED: 'needs a principal. Add --as <id>, or --as system.',
};

export async function send(invocation: Invocation): Promise<void> {
  const { args, terminal } = invocation;
  const name = args.positionals[0]!;
  if (args.has('help')) {
    const { type } = targetOf(await inspectApp(invocation), name);
    terminal.line(`${usageOf('send').replace('<name>', () => name)}\n`);
    return printFields(terminal, type as Type | undefined);
  }

  const caller = callerOf(args);
  const source = args.value('data');
  const data = source === undefined ? undefined : await readData(source, terminal.streams);
  await withApp(invocation, 'boot', async (app) => {
    const { type, description } = targetOf(mapOf(app), name);
    if (args.has('enqueue') && (!type || description.kind !== 'command')) {
      throw new UsageError(
        `${name} is not a command class, so it cannot be a job. Leave --enqueue out.`,
      );
    }
    const input = inputOf(
      type as Type<object> | undefined,
      data,
      args,
      app.draft.options,
    ) as object;
    const mediator = app.context.get(Mediator);
    const dispatch = async (): Promise<void> => {
      if (args.has('enqueue')) return print(terminal, await mediator.enqueue(input));
      if (!type) return print(terminal, await mediator.sendToChannel(description.name, input));
      if (!(input instanceof StreamQuery)) return print(terminal, await mediator.send(input));
      for await (const item of mediator.stream(input)) print(terminal, item, 0);
    };
    await app.context
      .get(MediatorContext)
      .run(caller, dispatch)
      .catch((error: unknown) => {
        const { code = '' } = Object(error) as { code?: string };
        const isLacking = code === 'MISSING_TENANT' ? !caller.tenant : !caller.principal;
        if (!Object.hasOwn(HINTS, code) || !isLacking) throw error;
        throw Object.assign(new Error(`${name} ${HINTS[code]}`, { cause: error }), { code });
      });
  });
}

function targetOf(map: AppMap, name: string): Typed<HandlerDescription> {
  const found = named(map.requests, name);
  if (found.length === 1) return found[0]!;
  if (found.length > 1) {
    const handlers = found.map(
      ({ description }) => `${description.handler} (${description.module})`,
    );
    throw new UsageError(
      `${found.length} messages are called ${name}, those of ${handlers.join(' and ')}. Send one by a @MessageName of its own.`,
    );
  }
  if (named(map.events, name).length === 0) throw unknownName(name, map.requests);
  throw new UsageError(`${name} is an event, and send takes a command or a query.`);
}

function callerOf(args: Arguments): ContextValues {
  const id = args.value('as');
  const permissions = args.values('permission');
  if (id === undefined && permissions.length > 0) {
    throw new UsageError('--permission needs a principal. Add --as <id>.');
  }
  const isSystem = id === SYSTEM_PRINCIPAL.id && permissions.length === 0;
  return {
    tenant: tenantOf(args.values('tenant')),
    principal: isSystem ? SYSTEM_PRINCIPAL : id === undefined ? undefined : { id, permissions },
  };
}

function print(terminal: Terminal, result: unknown, indent?: number): void {
  try {
    terminal.json(result, indent);
  } catch (error) {
    // Said plainly, so that nobody runs a command again because it looked failed.
    throw new Error(`The handler succeeded, but its result is not JSON: ${summarize(error)}`, {
      cause: error,
    });
  }
}
