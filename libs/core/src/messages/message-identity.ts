import type { Type } from '@nestjs/common';

/** Classes to store by name. In the object form the keys are the names, so minifying is safe. */
export type PayloadClassList = readonly Type[] | Readonly<Record<string, Type>>;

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
