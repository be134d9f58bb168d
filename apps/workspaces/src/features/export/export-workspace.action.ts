import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { Get, HttpException, type OnModuleDestroy, Res } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Mediator } from 'nestjs-mediator';
import { Api, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../platform/openapi/operation.js';
import { MINUTE } from '../../platform/running/clock.js';
import { Settings } from '../../platform/running/settings.js';
import { type ExportLine, ExportWorkspace } from './export-workspace.js';

const NDJSON = 'application/x-ndjson';
const TIME_LIMIT = 5 * MINUTE;

@Api()
@Prefix('v1/export')
@Name('export.workspace')
@Operation('Download the workspace, as one JSON object a line.', { produces: NDJSON, status: 200 })
export class ExportWorkspaceAction implements OnModuleDestroy {
  private readonly running = new Set<ServerResponse>();

  constructor(
    private readonly loader: LazyModuleLoader,
    private readonly mediator: Mediator,
    private readonly settings: Settings,
  ) {}

  @Get()
  async handle(@Res() response: ServerResponse): Promise<void> {
    await this.loader.load(async () => (await import('./exporter.module.js')).ExporterModule);

    // An export holds a database connection for as long as its client takes to read it.
    if (this.running.size >= this.settings.poolSize / 4) throw tooManyExports();
    const signal = AbortSignal.timeout(TIME_LIMIT);
    const lines = this.mediator.stream(new ExportWorkspace(), { signal })[Symbol.asyncIterator]();
    let clientLeft = false;
    response.once('close', () => (clientLeft = !response.errored));
    this.running.add(response);
    try {
      // The checks run at the first read, so a refusal still gets its own status.
      const first = await lines.next();
      response.setHeader('Content-Type', NDJSON);
      await pipeline(asText(first, lines), response, { signal });
    } catch (error) {
      if (!clientLeft) throw error;
    } finally {
      this.running.delete(response);
      await lines.return?.();
    }
  }

  /** Shutdown waits for open requests, and a slow download could hold it up for minutes. */
  onModuleDestroy(): void {
    for (const response of this.running) response.destroy();
  }
}

async function* asText(
  first: IteratorResult<ExportLine>,
  rest: AsyncIterator<ExportLine>,
): AsyncGenerator<string> {
  for (let line = first; !line.done; line = await rest.next()) {
    yield `${JSON.stringify(line.value)}\n`;
  }
}

function tooManyExports(): HttpException {
  const message = 'Too many exports are running. Try again in a moment.';
  return new HttpException(
    { statusCode: 429, error: 'Too Many Requests', code: 'TOO_MANY_EXPORTS', message },
    429,
  );
}
