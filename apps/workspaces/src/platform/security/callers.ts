import { Injectable } from '@nestjs/common';
import {
  Authorize,
  MediatorContext,
  type Policy,
  type Principal,
  SYSTEM_PRINCIPAL,
  UnauthenticatedError,
} from 'nestjs-mediator';

/** Whoever runs the service. It may name any workspace, and holds no permission in it. */
export const OPERATOR: Principal = Object.freeze({ id: 'operator', permissions: [] });

export function isUser(principal: Principal | undefined): principal is Principal {
  return principal !== undefined && ![OPERATOR.id, SYSTEM_PRINCIPAL.id].includes(principal.id);
}

@Injectable()
class OperatorPolicy implements Policy {
  allows(_message: unknown, { principal }: MediatorContext): boolean {
    return principal !== undefined && !isUser(principal);
  }
}

@Injectable()
class UserPolicy implements Policy {
  allows(_message: unknown, { principal }: MediatorContext): boolean {
    return isUser(principal);
  }
}

/** For the operator and the app itself. It is no permission, as an owner's `*` would grant that. */
export function OperatorOnly(): ClassDecorator {
  return Authorize(OperatorPolicy);
}

/** For any user, whatever their permissions. */
export function UsersOnly(): ClassDecorator {
  return Authorize(UserPolicy);
}

/** The id of the user who is acting. */
export function userIdOf({ principal }: MediatorContext): string {
  if (isUser(principal)) return principal.id;
  throw new UnauthenticatedError('This work needs a user. Add @UsersOnly() to its handler.');
}
