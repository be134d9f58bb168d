export { type ActionsAsyncOptions, ActionsModule } from './actions.module.js';
export { Api, Middleware, Name, Prefix, Priority, Web } from './decorators.js';
export { Endpoint, type EndpointOptions } from './endpoint.js';
export type { ActionMiddleware, ActionsOptions } from './options.js';
export { UnsupportedBodyError } from './request/errors.js';
export { FileField, type FileFieldOptions } from './request/file-fields.js';
export { FromRequest } from './request/from-request.js';
export { type ActionDescription, describeActions } from './routing/route-table.js';
export { UrlGenerationError, UrlGenerator, type UrlValue } from './routing/url-generator.js';
