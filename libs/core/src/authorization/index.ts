export {
  AllowAnonymous,
  Authorize,
  ForbiddenError,
  type Policy,
  RequirePermission,
  SYSTEM_PRINCIPAL,
  UnauthenticatedError,
} from './rules.js';
