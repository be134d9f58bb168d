import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import type { Request, Response } from 'express';
import {
  AllowAnonymous,
  type Handler,
  LoggingPipeline,
  Mediator,
  Query,
  QueryHandler,
  SkipGlobalPipelines,
} from 'nestjs-mediator';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Settings } from '../../platform/running/settings.js';
import { OPERATOR } from '../../platform/security/callers.js';
import { PUBLIC } from '../../platform/security/public.js';
import { hashOf } from '../../platform/security/secrets.js';
import { AccessTokens, type Caller } from '../users/access-tokens.js';

export class Authenticate extends Query<Caller | undefined> {
  constructor(readonly token: string) {
    super();
  }
}

@QueryHandler(Authenticate)
@AllowAnonymous()
@WithoutTenant()
@SkipGlobalPipelines(LoggingPipeline)
export class AuthenticateHandler implements Handler<Authenticate> {
  constructor(
    private readonly tokens: AccessTokens,
    private readonly settings: Settings,
  ) {}

  async handle({ token }: Authenticate): Promise<Caller | undefined> {
    const { operatorToken } = this.settings;
    // Hashes are compared, so the time that it takes says nothing of the token.
    if (operatorToken !== undefined && hashOf(token) === hashOf(operatorToken)) return OPERATOR;
    return this.tokens.holderOf(token);
  }
}

/** Sets `request.user`, which the mediator takes as the principal. */
@Injectable()
export class BearerGuard implements CanActivate {
  constructor(
    private readonly mediator: Mediator,
    private readonly reflector: Reflector,
  ) {}

  async canActivate(host: ExecutionContext): Promise<boolean> {
    const request = host.switchToHttp().getRequest<Request & { user?: Caller }>();
    const { authorization } = request.headers;
    if (authorization === undefined && this.reflector.get(PUBLIC, host.getClass())) return true;

    const token = /^Bearer +(\S{1,256})$/i.exec(authorization ?? '')?.[1];
    if (token) request.user = await this.mediator.send(new Authenticate(token));
    if (request.user) return true;
    host.switchToHttp().getResponse<Response>().setHeader('WWW-Authenticate', 'Bearer');
    throw new UnauthorizedException({
      statusCode: 401,
      error: 'Unauthorized',
      code: 'UNAUTHENTICATED',
      message: 'Send a valid token as "Authorization: Bearer <token>".',
    });
  }
}
