import type { Source } from '../transactions/line.js';
import type { Places } from '../transactions/places.js';
import type { Caller, Transaction } from '../transactions/transaction.js';
import type { Supply } from '../wire/supply.js';

/** What a client asks the gate about the code that is calling it. */
export interface Desk {
  readonly places: Places;
  readonly caller: Caller;
  readonly primary: Supply;
  readonly inspect: ((config: unknown) => void) | undefined;
  readonly inspectBegin: ((config: unknown) => void) | undefined;
  supplyFor(supply: Supply): Supply;
  open(parent: Transaction | undefined, modes: string, source?: Source): Transaction;
}
