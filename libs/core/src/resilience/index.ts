export { type Attempt, attemptOf } from './attempt.js';
export { Retry, type RetryOptions } from './retry.js';
export { MediatorTimeoutError, Timeout } from './timeout.js';
