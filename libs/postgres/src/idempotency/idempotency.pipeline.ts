import { createHash } from 'node:crypto';
import { Inject, Injectable, type Type } from '@nestjs/common';
import {
  canonicalTenant,
  MediatorContext,
  type Next,
  PayloadCodec,
  type PipelineBehavior,
  type PipelineInfo,
  principalIdOf,
  type SqlConnection,
  SqlDatabase,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from 'nestjs-mediator';
import { IdempotencyConflictError, InvalidIdempotencyKeyError } from '../errors.js';
import { DATABASE_OPTIONS, type DatabaseOptions } from '../options.js';
import { Units } from '../transactions/units.js';
import { FORMAT, IdempotencyStore } from './idempotency-store.js';
import type { Idempotency } from './idempotent.js';

const LONGEST_KEY = 255;

export interface IdempotencyPlan extends Idempotency {
  readonly message: Type | undefined;
}

interface Codecs {
  readonly command: PayloadCodec;
  readonly result: PayloadCodec;
}

/** Runs a command once for each key, inside its transaction. */
@Injectable()
export class IdempotencyPipeline implements PipelineBehavior<IdempotencyPlan> {
  private readonly codecs = new WeakMap<IdempotencyPlan, Codecs>();

  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(SqlDatabase) private readonly database: SqlDatabase,
    @Inject(IdempotencyStore) private readonly store: IdempotencyStore,
    @Inject(Units) private readonly units: Units,
    @Inject(DATABASE_OPTIONS) private readonly options: DatabaseOptions,
  ) {}

  async handle(
    command: unknown,
    next: Next,
    { name, options: plan }: PipelineInfo<IdempotencyPlan>,
  ): Promise<unknown> {
    const given: unknown = plan.key(command as never, this.context);
    if (given === undefined || given === null) return next(command);
    if (typeof given !== 'string' || given === '' || given.length > LONGEST_KEY) {
      throw new InvalidIdempotencyKeyError(name, LONGEST_KEY);
    }
    const codecs = this.codecsOf(plan);
    const fingerprint = digest(codecs.command.encode(command, plan.message));
    const transaction = this.database.currentTransaction()!;
    const key = await this.keyOf(transaction, name, given);

    const stored = await this.store.claim(transaction, key, fingerprint);
    if (stored) {
      if (stored.format > FORMAT) {
        throw new UnreadablePayloadError(
          `the result of ${name} has format ${stored.format}, and this release reads ${FORMAT}`,
        );
      }
      if (stored.fingerprint !== fingerprint || stored.result === null)
        throw new IdempotencyConflictError(name);
      return codecs.result.decode(JSON.parse(stored.result));
    }
    const result = await next(command);
    // The result may hold values that the database generates.
    await this.units.current?.flush();
    await this.store.save(transaction, key, encodeResult(codecs.result, result, name));
    return result;
  }

  private async keyOf(transaction: SqlConnection, name: string, given: string): Promise<string> {
    const { tenant, principal } = this.context;
    const caller = principalIdOf(principal, `@Idempotent on ${name}`) ?? null;
    const canonical = canonicalTenant(tenant);
    // A record may be stored under the tenant's own JSON, with its UUID as it was spelled.
    const asSpelled = canonical !== tenant && digest([tenant, caller, name, given]);
    if (asSpelled && (await this.store.has(transaction, asSpelled))) return asSpelled;
    return digest([canonical ?? null, caller, name, given]);
  }

  private codecsOf(plan: IdempotencyPlan): Codecs {
    let codecs = this.codecs.get(plan);
    if (!codecs) {
      codecs = {
        // Only hashed, so it needs no limit and no list of classes.
        command: new PayloadCodec({
          learn: true,
          sentOnly: true,
          maxBytes: Number.MAX_SAFE_INTEGER,
        }),
        result: new PayloadCodec({
          classes: plan.classes,
          maxBytes: this.options.idempotency?.maxBytes,
        }),
      };
      this.codecs.set(plan, codecs);
    }
    return codecs;
  }
}

function encodeResult(codec: PayloadCodec, result: unknown, name: string): string {
  try {
    return JSON.stringify(codec.encode(result));
  } catch (error) {
    if (error instanceof UnstorablePayloadError) {
      error.message += ` This is the result of ${name}: its classes go in @Idempotent(key, { classes }).`;
    }
    throw error;
  }
}

/** Part of the stored format: a change makes every stored key a stranger or a conflict. */
function digest(json: unknown): string {
  const text = JSON.stringify(json, (_key, value: unknown) =>
    typeof value !== 'object' || value === null || Array.isArray(value)
      ? value
      : Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))),
  );
  return createHash('sha256').update(text).digest('base64url');
}
