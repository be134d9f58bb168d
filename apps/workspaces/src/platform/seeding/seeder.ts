import { Reflector } from '@nestjs/core';

export interface SeederOptions {
  name: string;
  after?: readonly string[];
  before?: readonly string[];
  /** Orders the seeders that `after` and `before` leave free. Lower is first; 50 by default. */
  priority?: number;
  /** Runs only where demo data is wanted. */
  demo?: boolean;
}

/** A seeder runs at every start, in a transaction of its own: it adds only what is missing. */
export interface Seeds {
  run(): Promise<void>;
}

/** Marks a provider that implements `Seeds`. */
export const Seeder = Reflector.createDecorator<SeederOptions>();
