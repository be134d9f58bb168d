import { Inject, Injectable, type Type } from '@nestjs/common';
import {
  type Class,
  messageNameOf,
  PayloadCodec,
  PayloadTooLargeError,
  type StoredMessage,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from 'nestjs-mediator';
import type { SagaDefinition, Versioned } from '../declaring/definition.js';
import { InvalidSagaStepError } from '../errors.js';
import { SETTINGS, type Settings } from '../options.js';
import type { Instance } from './instance.js';

/** The job engine applies the app's own limit when a stored message becomes a job. */
const MAX_MESSAGE_BYTES = 16 * 2 ** 20;

/** Encodes what an instance keeps of the app's: its state, and the messages that it will need later. */
@Injectable()
export class States {
  private readonly codecs = new WeakMap<Versioned, PayloadCodec>();

  constructor(@Inject(SETTINGS) private readonly settings: Settings) {}

  read({ identity }: SagaDefinition, { row }: Instance): unknown {
    const version = row.state_version;
    if (version === null) return undefined;
    requireReadable(identity, version, '@Saga');
    const state = this.codecOf(identity, this.settings.maxStateBytes).decode(row.state);
    if (version === identity.version || state === undefined) return state;
    const current = identity.upcast!(state as Record<string, unknown>, version);
    if (current !== undefined && !(current instanceof Promise)) return current;
    throw new UnreadablePayloadError(
      `The upcast of "${identity.name}" gave no state for version ${version}. Return today's state, not a promise.`,
    );
  }

  write({ identity, type }: SagaDefinition, instance: Instance, state: unknown): void {
    const { maxStateBytes } = this.settings;
    try {
      const json = this.codecOf(identity, maxStateBytes).encode(state);
      instance.newState = { version: identity.version, json };
    } catch (error) {
      if (error instanceof UnstorablePayloadError) {
        const problem = error.message
          .replace('The value', 'state')
          .replace('@MessageName', '@Saga');
        throw new InvalidSagaStepError(`${type.name}'s ${problem}`);
      }
      if (!(error instanceof PayloadTooLargeError)) throw error;
      throw new InvalidSagaStepError(
        `${type.name}'s state is past the limit of ${maxStateBytes} bytes${largestField(state, maxStateBytes)}. ` +
          'Store the bulk elsewhere and keep its id, or raise maxStateBytes.',
      );
    }
  }

  encode(message: object, type: Class): StoredMessage {
    const identity = messageNameOf(type)!;
    const payload = this.codecOf(identity, MAX_MESSAGE_BYTES).encode(message, type as Type);
    return { name: identity.name, version: identity.version, payload };
  }

  decode({ version, payload }: StoredMessage, type: Class): object {
    const identity = messageNameOf(type)!;
    requireReadable(identity, version, '@MessageName');
    const codec = this.codecOf(identity, MAX_MESSAGE_BYTES);
    return (
      version === identity.version
        ? codec.decode(payload, type as Type)
        : codec.decodeOlder(payload, type as Type, (fields) => identity.upcast!(fields, version))
    ) as object;
  }

  /** A message with no name is handed back, to be refused when it is enqueued. */
  copy(message: object): object {
    const type = message.constructor as Class;
    return messageNameOf(type) ? this.decode(this.encode(message, type), type) : message;
  }

  private codecOf(identity: Versioned, maxBytes: number): PayloadCodec {
    let codec = this.codecs.get(identity);
    if (!codec) {
      this.codecs.set(
        identity,
        (codec = new PayloadCodec({ classes: identity.classes, maxBytes })),
      );
    }
    return codec;
  }
}

function requireReadable(
  { name, version, upcast }: Versioned,
  stored: number,
  decorator: string,
): void {
  if (stored === version || (stored < version && upcast)) return;
  throw new UnreadablePayloadError(
    `A saga holds version ${stored} of "${name}", and this process has version ${version}. ` +
      (stored > version ? 'Upgrade the process.' : `Give its ${decorator} an upcast function.`),
  );
}

function largestField(state: unknown, maxBytes: number): string {
  if (typeof state !== 'object' || state === null || Symbol.iterator in state) return '';
  const codec = new PayloadCodec({ learn: true, maxBytes });
  const sizeOf = (value: unknown): number => {
    try {
      return JSON.stringify(codec.encode(value)).length;
    } catch (error) {
      return error instanceof PayloadTooLargeError ? Infinity : 0;
    }
  };
  const [largest] = Object.entries(state)
    .map(([field, value]) => ({ field, size: sizeOf(value) }))
    .sort((a, b) => b.size - a.size);
  return largest ? `, and its largest field is state.${largest.field.slice(0, 100)}` : '';
}
