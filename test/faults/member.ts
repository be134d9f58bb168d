// The part of a producer or worker that obeys the suite. The suite arms it, and it then kills itself.
import type { INestApplicationContext } from '@nestjs/common';
import { Mediator, MediatorContext } from 'nestjs-mediator';
import { type CrashPoint, type Request, tenantOf } from './script.js';

let armed: { point: CrashPoint; skip: number } | undefined;

process.on('disconnect', () => process.exit());

export function reach(point: CrashPoint): void {
  if (armed?.point === point && armed.skip-- === 0) process.kill(process.pid, 'SIGKILL');
}

export function serve(
  app: INestApplicationContext,
  commandFor: (id: number) => object,
  poison?: object,
): void {
  const [mediator, context] = [app.get(Mediator), app.get(MediatorContext)];

  async function place(id: number): Promise<void> {
    const committed = await context
      .run({ tenant: { id: tenantOf(id) } }, () => mediator.send(commandFor(id)))
      .then(
        () => true,
        () => false,
      );
    if (committed) reach('after-commit');
    process.send!({ id, committed });
  }

  process.on('message', (request: Request) => {
    if (request === 'close') void app.close().then(() => process.exit());
    else if (request === 'poison')
      void context.run({ tenant: { id: 'poisoner' } }, () => mediator.enqueue(poison!));
    else if ('point' in request) armed = request;
    else void place(request.id);
  });
  process.send!('ready');
}
