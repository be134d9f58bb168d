export type { CqrsBridgeOptions } from './broker.js';
export { CqrsBridgeModule } from './cqrs-bridge.module.js';
