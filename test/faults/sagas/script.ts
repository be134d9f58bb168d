export const ORMS = ['mikro-orm', 'typeorm'] as const;
export type Orm = (typeof ORMS)[number];

/** The commands of one saga, in order. The undo of each is `undo <name>`. */
export const COMMANDS = ['reserve', 'charge', 'ship'] as const;

export const isDeclined = (id: number): boolean => id % 7 === 2;
/** It aborts on a timer, while its last command is waiting, running or done. */
export const isWithdrawn = (id: number): boolean => id % 7 === 4;

/** Each run has a server of its own. */
export const ROLE = 'tenant';

/** Writes one row through the ORM, in the open transaction and the context's tenant. */
export abstract class Ledger {
  abstract write(orderId: number, what: string): Promise<unknown>;
}
