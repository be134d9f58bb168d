import { inspect } from 'node:util';
import {
  type DynamicModule,
  Global,
  type INestApplicationContext,
  type LoggerService,
  Module,
} from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import {
  type AppDraft,
  type Inspection,
  inspectMediator,
  JOB_WORKER_DISABLED,
  MediatorContext,
  provideExtension,
} from 'nestjs-mediator';
import type { Arguments } from '../arguments.js';
import { problemsIn, summarize } from '../failure.js';
import type { Terminal } from '../terminal.js';
import { startingNothing } from './nest-internals.js';

/** What each command is given. */
export interface Invocation {
  args: Arguments;
  root: DynamicModule;
  terminal: Terminal;
}

/** The user's app, started or only previewed. */
export interface OpenApp {
  context: INestApplicationContext;
  modules: ModulesContainer;
  inspection: Inspection;
  /** The classes behind `inspection`: its handlers, then its subscribers, in the same order. */
  draft: AppDraft;
}

@Global()
@Module({
  providers: [{ provide: JOB_WORKER_DISABLED, useValue: true }],
  exports: [JOB_WORKER_DISABLED],
})
class CommandLineModule {}

/** Opens the app for `work`, and closes it. It never listens, and never runs jobs or schedules. */
export async function withApp<T>(
  { args, root, terminal }: Invocation,
  mode: 'preview' | 'boot',
  work: (app: OpenApp) => T | Promise<T>,
): Promise<T> {
  let draft: AppDraft | undefined;
  const observer = provideExtension({ name: 'cli', check: (app) => void (draft = app) });
  // Added to the root rather than around it: the mediator builds unlisted pipelines in the root.
  const imports = [...(root.imports ?? []), { module: CommandLineModule, providers: [observer] }];
  const log = new AppLog(terminal, args.has('verbose'));
  const preview = mode === 'preview';
  const create = (): Promise<INestApplicationContext> =>
    NestFactory.createApplicationContext(
      { ...root, imports },
      { preview, abortOnError: false, logger: log },
    );

  const context = await (preview ? startingNothing(create) : create()).catch((error: unknown) => {
    if (problemsIn(error)) throw error;
    throw new Error(`${root.module.name} cannot start: ${summarize(error)}`, { cause: error });
  });
  log.started = true;
  try {
    const modules = context.get(ModulesContainer);
    if (![...modules.values()].some((module) => module.hasProvider(MediatorContext))) {
      throw new Error(
        `${root.module.name} does not import MediatorModule, or has another copy of nestjs-mediator than this command.`,
      );
    }
    const inspection = inspectMediator(modules);
    return await work({ context, modules, inspection, draft: draft! });
  } finally {
    // Waits for background work too.
    await context.close();
  }
}

/** Passes on the running app's warnings and errors. A failure to start is reported once, by the CLI. */
class AppLog implements LoggerService {
  started = false;

  constructor(
    private readonly terminal: Terminal,
    private readonly showsAll: boolean,
  ) {}

  log(...parts: unknown[]): void {
    if (!this.showsAll) return;
    const texts = parts.flatMap((part) =>
      typeof part === 'string' ? part : part ? inspect(part) : [],
    );
    this.terminal.streams.err(`${texts.join(' ')}\n`);
  }

  warn(message: unknown, ...more: unknown[]): void {
    if (this.showsAll) return this.log(message, ...more);
    const isText = typeof message === 'string' || message instanceof Error;
    if (this.started) this.terminal.note(isText ? summarize(message) : inspect(message));
  }

  error(message: unknown, ...more: unknown[]): void {
    this.warn(message, ...more);
  }

  fatal(message: unknown, ...more: unknown[]): void {
    this.warn(message, ...more);
  }
}
