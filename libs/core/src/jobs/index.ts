export { PayloadCodec, type PayloadCodecOptions } from './codec.js';
export type { PayloadClassList } from './payload-classes.js';
export {
  PayloadTooLargeError,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from './payload-errors.js';
export type { JsonValue } from './payload-format.js';
