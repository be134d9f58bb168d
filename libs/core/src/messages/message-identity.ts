import type { PayloadClassList } from '../jobs/payload-classes.js';

/** How a named message is stored in a job. */
export interface MessageNameOptions {
  /** The payload's version, 1 by default. Raise it when the fields change. */
  version?: number;
  /** Turns the fields that an older version stored into today's. */
  upcast?: (payload: Record<string, unknown>, version: number) => object;
  /** Classes nested in the payload that its property types do not reveal. */
  classes?: PayloadClassList;
}

/** What `@MessageName` declared. */
export interface MessageIdentity extends MessageNameOptions {
  name: string;
  version: number;
}
