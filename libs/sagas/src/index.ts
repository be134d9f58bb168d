export { On, OnFailure, OnTimer, Saga, type SagaOptions, StartOn } from './declaring/decorators.js';
/** @internal */
export { describeSagas } from './declaring/describe.js';
/** @internal */
export { isSagaMessage } from './declaring/messages.js';
export type { SagasOptions } from './options.js';
export { SagaContext, SagaFailure } from './saga-context.js';
export {
  type SagaFilter,
  type SagaHistoryEntry,
  type SagaInstance,
  Sagas,
  type SagaStatus,
} from './sagas.js';
export { type SagasAsyncOptions, SagasModule } from './sagas.module.js';
export { sagasSchemaSql } from './storage/tables.js';
