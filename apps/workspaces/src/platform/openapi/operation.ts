import { HttpCode, type Type } from '@nestjs/common';
import {
  ApiExtraModels,
  ApiOperation,
  ApiProperty,
  ApiResponse,
  getSchemaPath,
} from '@nestjs/swagger';

export interface OperationOptions {
  /** The class of the response's body, or `[Class]` for an array. */
  returns?: Type | [Type];
  /** The class of the items of a paged response. */
  page?: Type;
  /** The media type of a body that is not JSON. */
  produces?: string;
  /** By default 200, or 204 where there is no body. */
  status?: number;
}

class ErrorView {
  @ApiProperty() statusCode!: number;
  @ApiProperty({ required: false, example: 'VALIDATION_FAILED' }) code?: string;
  @ApiProperty({ oneOf: [{ type: 'string' }, { type: 'array', items: { type: 'string' } }] })
  message!: string | string[];
  @ApiProperty({
    description: 'The messages, by field.',
    type: 'object',
    additionalProperties: { type: 'array', items: { type: 'string' } },
    selfRequired: false,
  })
  errors?: Record<string, string[]>;
}

/** Sets an action's status and documents its response. The request is read from the message. */
export function Operation(summary: string, options: OperationOptions = {}): ClassDecorator {
  const { returns, page, produces } = options;
  const status = options.status ?? ((returns ?? page ?? produces) ? 200 : 204);
  const success = page
    ? { schema: pageSchema(page) }
    : produces
      ? { content: { [produces]: { schema: { type: 'string' } } } }
      : { type: returns };
  const decorators = [
    HttpCode(status),
    ApiOperation({ summary }),
    ApiExtraModels(...(page ? [page] : [])),
    ApiResponse({ status, description: 'Done.', ...success }),
    ApiResponse({ status: '4XX', description: 'Refused.', type: ErrorView }),
  ];
  return ({ prototype }) => {
    const route = { value: (prototype as { handle: unknown }).handle };
    for (const decorate of decorators) decorate(prototype as object, 'handle', route);
  };
}

function pageSchema(item: Type): object {
  return {
    type: 'object',
    required: ['items', 'nextCursor'],
    properties: {
      items: { type: 'array', items: { $ref: getSchemaPath(item) } },
      nextCursor: { type: 'string', nullable: true },
    },
  };
}
