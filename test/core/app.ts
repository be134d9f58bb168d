import type { ModuleMetadata } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import {
  Mediator,
  MediatorConfigurationError,
  MediatorContext,
  MediatorModule,
  type MediatorOptions,
} from 'nestjs-mediator';

const open: TestingModule[] = [];
afterEach(() => Promise.allSettled(open.splice(0).map((app) => app.close())));

type Setup = ModuleMetadata & { options?: MediatorOptions };

export async function compile({ options, imports = [], ...metadata }: Setup) {
  const app = await Test.createTestingModule({
    imports: [MediatorModule.forRoot(options), ...imports],
    ...metadata,
  }).compile();
  open.push(app);
  return { app, mediator: app.get(Mediator), context: app.get(MediatorContext) };
}

export async function start(setup: Setup) {
  const compiled = await compile(setup);
  await compiled.app.init();
  return compiled;
}

export async function problemsOf(setup: Setup) {
  const error = await start(setup).catch((thrown: unknown) => thrown);
  if (error instanceof MediatorConfigurationError) return error.problems;
  throw error instanceof Error ? error : new Error('The app started.');
}

/** A promise that the test settles by hand. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

export async function until(condition: () => unknown) {
  const deadline = Date.now() + 20_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Still false: ${condition.toString()}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}
