import { NotFoundException } from '@nestjs/common';

/** The 404 for a row that does not exist, or that belongs to another tenant. */
export function notFound(entity: string): NotFoundException {
  return new NotFoundException({
    statusCode: 404,
    error: 'Not Found',
    code: 'NOT_FOUND',
    message: `${entity} not found.`,
  });
}
