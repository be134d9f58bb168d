import { applyDecorators, SetMetadata } from '@nestjs/common';
import { ApiBearerAuth, ApiSecurity } from '@nestjs/swagger';

export const PUBLIC = Symbol('Public');

/** Lets an action be called with no token. A token that is sent must still be valid. */
export function Public(): ClassDecorator {
  // To OpenAPI, an empty requirement beside the token's makes the token optional.
  return applyDecorators(SetMetadata(PUBLIC, true), ApiSecurity({}), ApiBearerAuth());
}
