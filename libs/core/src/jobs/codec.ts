import type { Type } from '@nestjs/common';
import { loadTypeReader, type TypeReader } from './class-transformer-internals.js';
import { PayloadClasses, type PayloadClassList } from './payload-classes.js';
import { PayloadDecoder } from './payload-decoder.js';
import { PayloadEncoder } from './payload-encoder.js';
import { DEFAULT_MAX_BYTES, type JsonValue } from './payload-format.js';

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
}

/**
 * Turns values into JSON that is safe in a `jsonb` column, and back. It keeps `Date`, `BigInt`,
 * `Map`, `Set`, bytes, `undefined` and instances of registered classes.
 */
export class PayloadCodec {
  private readonly classes: PayloadClasses;
  private readonly maxBytes: number;
  private typeReader?: Promise<TypeReader>;

  constructor(options: PayloadCodecOptions = {}) {
    this.classes = new PayloadClasses(options.classes ?? [], options.learn ?? false);
    this.maxBytes = options.maxBytes ?? DEFAULT_MAX_BYTES;
  }

  /**
   * Rejects with `UnstorablePayloadError` or `PayloadTooLargeError`.
   * @param type The value's class, where the reader will know it too.
   */
  async encode(value: unknown, type?: Type): Promise<JsonValue> {
    const readType = await (this.typeReader ??= loadTypeReader());
    return new PayloadEncoder(this.classes, readType, this.maxBytes).run(value, type);
  }

  /**
   * Rejects with `UnreadablePayloadError`.
   * @param type The class that was given to `encode`.
   */
  async decode(json: unknown, type?: Type): Promise<unknown> {
    const readType = await (this.typeReader ??= loadTypeReader());
    return new PayloadDecoder(this.classes, readType).run(json, type);
  }

  /** Decodes an earlier version of `type`: `upcast` gets its fields, and returns today's. */
  async decodeOlder(
    json: unknown,
    type: Type,
    upcast: (fields: Record<string, unknown>) => unknown,
  ): Promise<unknown> {
    const readType = await (this.typeReader ??= loadTypeReader());
    return new PayloadDecoder(this.classes, readType).runOlder(json, type, upcast);
  }
}
