import { HttpStatus } from '@nestjs/common';
import { MediatorHttpError } from 'nestjs-mediator';

/** The request has a body that could not be read as fields. */
export class UnsupportedBodyError extends MediatorHttpError<'UNSUPPORTED_BODY'> {
  constructor(message: string) {
    super('UNSUPPORTED_BODY', HttpStatus.UNSUPPORTED_MEDIA_TYPE, message, { message });
  }
}
