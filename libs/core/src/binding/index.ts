export { buildMessage, type BuildMessageOptions } from './build-message.js';
export { messageFields, UnknownNestedTypeError, type MessageField } from './message-fields.js';
export type { FieldType } from './shape.js';
