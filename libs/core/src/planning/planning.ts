import { authorizationExtension, RULE_ON_NO_HANDLER } from '../authorization/extension.js';
import { isGuarded } from '../authorization/rules.js';
import {
  builtInstance,
  isSingleton,
  type NestModule,
  type NestProvider,
  providersOf,
} from '../container/nest-internals.js';
import { hasMethod } from '../discovery/discover.js';
import { EXTENSION_PREFIX, type MediatorExtension } from '../extending/extension.js';
import type { Class } from '../messages/message.js';
import type { PipelineEntry } from '../messages/pipeline.js';
import { shown } from '../messages/refusals.js';
import { resilienceExtension } from '../resilience/extension.js';
import { MEDIATOR_OPTIONS, type MediatorOptions } from '../settings/options.js';
import { validationExtension } from '../validation/extension.js';
import { type Planning, type Step, type StepSource, TIERS } from './chain.js';

const OPTION_NAMES: Record<keyof MediatorOptions, true> = {
  pipelines: true,
  handlerMappings: true,
  expectHandlersFor: true,
  principal: true,
  onError: true,
  shutdownTimeout: true,
  authorization: true,
  validation: true,
  unseenTransactions: true,
};

const KINDS: Partial<Record<keyof MediatorOptions, string>> = {
  handlerMappings: 'an array',
  expectHandlersFor: 'an array',
  principal: 'a function',
  onError: 'a function',
  authorization: 'an object',
  validation: 'an object',
};
const KIND_NAMES: Record<string, string> = { function: 'a function', object: 'an object' };

/** Reads and checks the options and extensions of an app. */
export function startPlanning(modules: readonly NestModule[]): Planning {
  const problems: string[] = [];
  const options = readOptions(modules, problems);
  const providers = new Map<Class, NestProvider | undefined>();
  const has = (type: Class, method: string): boolean => {
    if (!providers.has(type)) providers.set(type, providersOf(modules, type)[0]);
    return hasMethod(type, providers.get(type), method);
  };

  const toSteps = (entries: readonly PipelineEntry[], source: StepSource, owner: string): Step[] =>
    entries.flatMap((entry) => {
      const step: { use: Class; options?: unknown } =
        typeof entry === 'function' ? { use: entry } : entry;
      const use = step?.use as Class | undefined;
      if (typeof use !== 'function') {
        problems.push(
          `A pipeline in ${owner} is not a class or { use: Class, options }. ` +
            (use === undefined && (step === undefined || 'use' in Object(step))
              ? 'It is undefined: a circular import is the likely cause.'
              : `It is ${shown(use ?? entry)}. Pass the class, not an instance or a name.`),
        );
        return [];
      }
      if (isGuarded(use)) problems.push(`${use.name} is a pipeline, ${RULE_ON_NO_HANDLER}`);
      if (has(use, 'handle')) return { use, options: step.options, source };
      problems.push(
        `${use.name || 'A function'} is a pipeline in ${owner}, but has no handle() method. ` +
          'Make it a class that implements PipelineBehavior.',
      );
      return [];
    });

  const tier = (name: (typeof TIERS)[number]): Step[] =>
    toSteps([options.pipelines?.[name] ?? []].flat(), name, `pipelines.${name}`);
  const global = tier('global');
  const request = [...global, ...tier('request')];
  const configured = {
    command: [...request, ...tier('command')],
    query: [...request, ...tier('query')],
    notification: [...global, ...tier('notification')],
  };
  return {
    options,
    extensions: readExtensions(modules, problems),
    configured,
    problems,
    toSteps,
    hasMethod: has,
  };
}

function readOptions(modules: readonly NestModule[], problems: string[]): MediatorOptions {
  const providers = providersOf(modules, MEDIATOR_OPTIONS);
  if (providers.length > 1) {
    const importers = modules.filter((module) =>
      providers.some(({ host }) => module.imports.has(host!)),
    );
    problems.push(
      `MediatorModule is given options ${providers.length} times, in ` +
        `${importers.map(({ name }) => name).join(' and ')}. ` +
        'Keep one forRoot() or forRootAsync(), and import plain MediatorModule elsewhere.',
    );
  }
  if (!providers.every(isSingleton)) {
    problems.push(
      "MediatorModule's options depend on a request-scoped provider, so they would never be read. " +
        'Inject only singletons in forRootAsync().',
    );
  }
  const given = (providers[0] && (builtInstance(providers[0]) as MediatorOptions)) ?? {};
  const options = withoutWrongKinds(given, problems);

  const expectKeys = (value: object, known: readonly string[], prefix: string): void => {
    for (const key of Object.keys(value).filter((name) => !known.includes(name))) {
      problems.push(`MediatorModule has no option ${prefix}${key}. It takes ${known.join(', ')}.`);
    }
  };
  expectKeys(options, Object.keys(OPTION_NAMES), '');
  expectKeys(options.authorization ?? {}, ['unguarded'], 'authorization.');
  if (Array.isArray(options.pipelines)) {
    problems.push(
      `The pipelines option is a list, ${shown(options.pipelines)}. Name a tier: pipelines: { global: […] }.`,
    );
  } else {
    expectKeys(options.pipelines ?? {}, TIERS, 'pipelines.');
  }
  const { shutdownTimeout = 0 } = options;
  if (!(shutdownTimeout >= 0 && shutdownTimeout < 2 ** 31)) {
    problems.push(
      `shutdownTimeout is ${shown(shutdownTimeout)}. Give ms, from 0 to ${2 ** 31 - 1}.`,
    );
  }
  return options;
}

/** Reports the options that the other checks could not even read, and leaves them out. */
function withoutWrongKinds(given: MediatorOptions, problems: string[]): MediatorOptions {
  let options = given;
  for (const [name, wanted] of Object.entries(KINDS)) {
    const value: unknown = given[name as keyof MediatorOptions];
    const kind = Array.isArray(value) ? 'an array' : KIND_NAMES[typeof value];
    // `principal: isOn && mapUser` gives false.
    if (!value || kind === wanted) continue;
    problems.push(`The ${name} option is ${shown(value)}. Give ${wanted}.`);
    options = { ...options, [name]: undefined };
  }
  return options;
}

function readExtensions(
  modules: readonly NestModule[],
  problems: string[],
): Map<string, MediatorExtension> {
  const extensions = new Map<string, MediatorExtension>();
  const add = (extension: MediatorExtension): void => {
    const known = extensions.get(extension.name);
    if (known && known !== extension) {
      problems.push(`${extension.name} is set up twice. Keep one import of it with options.`);
    }
    extensions.set(extension.name, extension);
  };
  [authorizationExtension, validationExtension, resilienceExtension].forEach(add);
  for (const module of modules) {
    for (const [token, provider] of module.providers) {
      if (typeof token === 'string' && token.startsWith(EXTENSION_PREFIX)) {
        add(builtInstance(provider) as MediatorExtension);
      }
    }
  }
  return extensions;
}
