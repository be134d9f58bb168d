import type { Type } from '@nestjs/common';
import type { PayloadClassList } from '../messages/message-identity.js';
import { PayloadClasses } from './payload-classes.js';
import { PayloadDecoder } from './payload-decoder.js';
import { PayloadEncoder } from './payload-encoder.js';
import { DEFAULT_MAX_BYTES, type JsonValue } from './payload-format.js';

/** The options of a `PayloadCodec`. */
export interface PayloadCodecOptions {
  /** Classes that no property or constructor type reveals, such as the elements of an array. */
  readonly classes?: PayloadClassList;
  /**
   * Registers each class that this codec encodes, for values whose classes nobody declares, such as
   * a handler's results. Another codec can decode such a class only once it has encoded one too.
   */
  readonly learn?: boolean;
  /** The largest encoded value, in bytes of JSON. Default: 262,144. */
  readonly maxBytes?: number;
  /**
   * For a fingerprint: leaves out the defaults that the mediator filled in when it built a class
   * whose constructor needs arguments, since one such as `new Date()` differs on every request.
   */
  readonly sentOnly?: boolean;
}

/**
 * Turns values into JSON that is safe in a `jsonb` column, and back. It keeps `Date`, `BigInt`,
 * `Map`, `Set`, bytes, `undefined` and instances of registered classes.
 */
export class PayloadCodec {
  private readonly classes: PayloadClasses;
  private readonly maxBytes: number;
  private readonly sentOnly: boolean;

  constructor(options: PayloadCodecOptions = {}) {
    this.classes = new PayloadClasses(options.classes ?? [], options.learn ?? false);
    this.maxBytes = options.maxBytes ?? DEFAULT_MAX_BYTES;
    this.sentOnly = options.sentOnly ?? false;
  }

  /**
   * Throws `UnstorablePayloadError` or `PayloadTooLargeError`.
   * @param type The value's class, where the reader will know it too.
   */
  encode(value: unknown, type?: Type): JsonValue {
    return new PayloadEncoder(this.classes, this.maxBytes, this.sentOnly).run(value, type);
  }

  /**
   * Throws `UnreadablePayloadError`.
   * @param type The class that was given to `encode`.
   */
  decode(json: unknown, type?: Type): unknown {
    return new PayloadDecoder(this.classes).run(json, type);
  }

  /** Decodes an earlier version of `type`: `upcast` gets its fields, and returns today's. */
  decodeOlder(
    json: unknown,
    type: Type,
    upcast: (fields: Record<string, unknown>) => unknown,
  ): unknown {
    return new PayloadDecoder(this.classes).runOlder(json, type, upcast);
  }
}
