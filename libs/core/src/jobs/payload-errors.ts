import { MediatorHttpError } from '../messages/errors.js';

/** A value holds something that would not come back as it went in, such as a function. */
export class UnstorablePayloadError extends Error {
  override readonly name = 'UnstorablePayloadError';
  readonly code = 'UNSTORABLE_PAYLOAD';

  /** Where the value is, such as `PlaceOrder.lines[2].price`. */
  readonly path: string;

  /** @internal */
  constructor(path: string, problem: string) {
    super(`${path} cannot be stored: ${problem}`);
    this.path = path;
  }
}

/** A value is past the size limit once encoded. A 413 over HTTP. */
export class PayloadTooLargeError extends MediatorHttpError<'PAYLOAD_TOO_LARGE'> {
  readonly maxBytes: number;

  /** @internal */
  constructor(subject: string, maxBytes: number) {
    super(
      'PAYLOAD_TOO_LARGE',
      413,
      `${subject} is larger than the limit of ${maxBytes} bytes once encoded. ` +
        'Store the bulk elsewhere and pass its id.',
      { message: 'Payload Too Large' },
    );
    this.maxBytes = maxBytes;
  }
}

/** Stored data is malformed, too new, or names a class that is not registered. */
export class UnreadablePayloadError extends Error {
  override readonly name = 'UnreadablePayloadError';
  readonly code = 'UNREADABLE_PAYLOAD';
}
