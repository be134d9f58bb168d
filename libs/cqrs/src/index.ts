export { CqrsBridgeModule } from './cqrs-bridge.module.js';
