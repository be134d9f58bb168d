import { ForbiddenException } from '@nestjs/common';
import type { Refusal, Verdict } from '../rules/verdict.js';

const SENTENCES: Record<Refusal, string> = {
  not_included: 'is not part of your plan.',
  suspended: 'is part of a package that is suspended.',
  limit_reached: 'has too little left of its limit.',
};

export class NotEntitledError extends ForbiddenException {
  readonly code = 'NOT_ENTITLED';

  constructor(feature: string, reason: Refusal, { limit, used }: Verdict) {
    const message = `${feature} ${SENTENCES[reason]}`;
    const refusal = { code: 'NOT_ENTITLED', message, feature, reason, limit, used };
    super({ statusCode: 403, error: 'Forbidden', ...refusal });
  }
}
