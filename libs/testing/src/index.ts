export { type FakeSaga, fakeSaga } from './fake-saga.js';
export type { AdvanceOptions, SettleOptions } from './flow.js';
export type { Matcher } from './matching.js';
export { MediatorFake, type MediatorFakeOptions } from './mediator-fake.js';
export type { Stub } from './stubs.js';
