import { createMarker } from 'nestjs-mediator';

/** Either module switches on the extension of this name. */
export const MODULE = 'MikroOrmMediatorModule or PostgresModule';

/** Weakest first. */
export const ISOLATIONS = ['read committed', 'repeatable read', 'serializable'] as const;
export const PROPAGATIONS = ['join', 'savepoint', 'new'] as const;

export type Isolation = (typeof ISOLATIONS)[number];

/** The options of `@InTransaction`. */
export interface InTransactionOptions {
  /**
   * What to do inside another transaction: `'join'` it (the default), nest a `'savepoint'` whose
   * failure the caller may catch, or open a `'new'` one on a second connection.
   */
  propagation?: 'join' | 'savepoint' | 'new';
  /** Default: the server's. */
  isolation?: 'read committed' | 'repeatable read' | 'serializable';
}

export const TRANSACTION = createMarker<InTransactionOptions | 'none'>(
  '@InTransaction or @WithoutTransaction',
  {
    requires: MODULE,
  },
);

/** Runs a handler in a transaction. Commands get one without it, unless that is switched off. */
export function InTransaction(options: InTransactionOptions = {}): ClassDecorator {
  return TRANSACTION(options);
}

/** Runs a handler outside any transaction, its caller's included. It is still flushed at its end. */
export function WithoutTransaction(): ClassDecorator {
  return TRANSACTION('none');
}
