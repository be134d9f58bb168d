import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { EntityManager } from '@mikro-orm/postgresql';
import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
  ServiceUnavailableException,
} from '@nestjs/common';
import { type ContextKey, MediatorContext } from 'nestjs-mediator';
import { type Observable, tap } from 'rxjs';
import { DashboardChange } from './dashboard.entities.js';

/** The pauses of a reader that waits for its write: about three seconds in all. */
const PAUSES = [10, 20, 40, 80, 150, 300, 400, 500, 500, 500, 500];

const WRITTEN: ContextKey<{ version: number }> = Symbol('dashboard version');

/** The newest version that the present request has written. */
function writtenIn(context: MediatorContext): { version: number } {
  return context.shared(WRITTEN, () => ({ version: 0 })) ?? { version: 0 };
}

/** Numbers the writes that the read model must follow, and knows which it has yet to show. */
@Injectable()
export class Versions {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
  ) {}

  /** Notes a write, in its own transaction. */
  async note(projectId: string | null): Promise<void> {
    const change = this.em.create(DashboardChange, { projectId });
    await this.em.flush();
    writtenIn(this.context).version = change.version;
  }

  /**
   * Takes all changes off the list and resolves to the newest version.
   * Read the source after this, so that it holds every write that was taken.
   */
  async settle(): Promise<number> {
    const changes = await this.em.findAll(DashboardChange, { orderBy: { version: 'desc' } });
    const taken = changes.map(({ version }) => version);
    await this.em.nativeDelete(DashboardChange, { version: taken });
    return taken[0] ?? 0;
  }

  /** Resolves once the read model shows every write up to `version`. */
  async reach(version: number): Promise<void> {
    const isBehind = async (): Promise<boolean> =>
      (await this.em.count(DashboardChange, { version: { $lte: version } })) > 0;

    for (const pause of PAUSES) {
      if (!(await isBehind())) return;
      await sleep(pause);
    }
    if (!(await isBehind())) return;
    throw new ServiceUnavailableException({
      statusCode: 503,
      error: 'Service Unavailable',
      code: 'DASHBOARD_BEHIND',
      message: 'The dashboard does not show that version yet. Try again, or ask without one.',
    });
  }
}

/** Tells the client of a successful write which version to ask the dashboard for. */
@Injectable()
export class VersionHeader implements NestInterceptor {
  constructor(private readonly context: MediatorContext) {}

  intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
    const written = writtenIn(this.context);
    const response = host.switchToHttp().getResponse<ServerResponse>();
    return next.handle().pipe(
      tap(() => {
        if (written.version > 0) response.setHeader('X-Dashboard-Version', written.version);
      }),
    );
  }
}
