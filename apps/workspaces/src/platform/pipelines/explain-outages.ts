import { Injectable, ServiceUnavailableException } from '@nestjs/common';
import type { Next, PipelineBehavior } from 'nestjs-mediator';

/** The socket's codes, and PostgreSQL's for a broken connection, no room and a shutdown. */
const OUTAGE = /^(ECONNREFUSED|ECONNRESET|08...|53300|57P0[123])$/;

/** Answers 503 while the database is away, so that a client knows that it may try again. */
@Injectable()
export class ExplainOutages implements PipelineBehavior {
  async handle(message: unknown, next: Next): Promise<unknown> {
    try {
      return await next(message);
    } catch (cause) {
      if (!OUTAGE.test((cause as { code?: string } | null)?.code ?? '')) throw cause;
      const body = { statusCode: 503, error: 'Service Unavailable', code: 'UNAVAILABLE' };
      throw new ServiceUnavailableException({ ...body, message: 'Try again soon.' }, { cause });
    }
  }
}
