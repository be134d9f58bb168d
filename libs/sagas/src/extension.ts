import {
  type AppDraft,
  type Class,
  type MediatorExtension,
  PayloadCodec,
  SqlDatabase,
} from 'nestjs-mediator';
import { methodsOf, MODULE, sagaOfChain, sagaOfClass } from './declaring/decorators.js';
import type { SagaDefinition } from './declaring/definition.js';
import { SagaPipeline, SystemPrincipalPipeline } from './running/pipelines.js';

export function sagasExtension(optionProblems: readonly string[]): MediatorExtension {
  return {
    name: MODULE,

    plan(draft) {
      const saga = sagaOfChain(draft);
      if (!saga) return;
      draft.add('principal', SystemPrincipalPipeline);
      draft.add('saga', { use: SagaPipeline, options: { saga, type: draft.message } });
    },

    check(app) {
      optionProblems.forEach((text) => app.problem(text));
      const modules = [...app.modules.values()];
      if (!modules.some((module) => module.hasProvider(SqlDatabase))) {
        app.problem(
          `${MODULE} has no database whose transactions its steps could run in. Import PostgresModule ` +
            "from 'nestjs-mediator/postgres', or MikroOrmMediatorModule from 'nestjs-mediator/mikro-orm'.",
        );
      }
      for (const saga of new Set(app.handlers.map(sagaOfChain))) if (saga) checkSaga(saga, app);
      for (const { providers, controllers } of modules) {
        for (const { metatype } of [...providers.values(), ...controllers.values()]) {
          if (typeof metatype === 'function') checkStrayMethods(metatype as Class, app);
        }
      }
    },
  };
}

function checkSaga(saga: SagaDefinition, app: AppDraft): void {
  const { type, methods, identity } = saga;
  if (saga.triggers('StartOn').length === 0) {
    app.problem(`${type.name} is a saga with no start. Put @StartOn(Event, key) on a method.`);
  }
  for (const step of methods) {
    const { kind, trigger } = step;
    const first = methods.find((each) => each.kind === kind && each.trigger === trigger)!;
    if (first === step) continue;
    const name = typeof trigger === 'string' ? `'${trigger}'` : trigger.name;
    app.problem(
      `${saga.label(first)} and ${saga.label(step)} both have @${kind}(${name}). Keep one.`,
    );
  }
  try {
    // The constructor checks the list.
    new PayloadCodec({ classes: identity.classes });
  } catch (error) {
    app.problem(`@Saga('${saga.name}'): ${(error as Error).message}`);
  }
}

/** `@Saga` reads the methods, so those of a class without one would never be called. */
function checkStrayMethods(type: Class, app: AppDraft): void {
  const stray = methodsOf(type).find((step) => !sagaOfClass(type)?.methods.includes(step));
  if (!stray) return;
  app.problem(
    `${type.name}.${String(stray.method)} has @${stray.kind}, but its class has no @Saga. ` +
      "Add @Saga('…') from 'nestjs-mediator/sagas'.",
  );
}
