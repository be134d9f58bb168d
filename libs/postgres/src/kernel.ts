// What /mikro-orm builds on. It is left out of the published types, and is no public API.
export { PostgresDatabase } from './database.js';
export { Gate } from './gate/gate.js';
export { intercept } from './intercept.js';
export { DATABASE_OPTIONS } from './options.js';
export { isOurs } from './orms/wrapped-errors.js';
export { databaseModule } from './providers.js';
export { DECLARATIONS, type Declarations } from './start-up.js';
export {
  GUARD_POLICY,
  LEVEL_NAME,
  POLICY_FILTER,
  requireLevel,
  settingOf,
} from './tenancy/policies.js';
export { isId, type Scope, Scopes } from './tenancy/scopes.js';
export { followByHand, followSavepoint } from './transactions/by-hand.js';
export { ISOLATIONS } from './transactions/decorators.js';
export { isWithin } from './transactions/level.js';
export { Places } from './transactions/places.js';
export type { Transaction } from './transactions/transaction.js';
export { Transactions } from './transactions/transactions.js';
export { type Moment, type Unit, Units } from './transactions/units.js';
export { verbsOf } from './wire/read-sql.js';
export { sqlState } from './wire/sql-state.js';
