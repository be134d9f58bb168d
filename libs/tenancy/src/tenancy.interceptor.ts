import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import type { Observable } from 'rxjs';
import { TenantResolver } from './tenant-resolver.js';
import { isWithoutTenant } from './without-tenant.js';

/**
 * Puts the request's tenant into `MediatorContext`. `TenancyModule` installs it globally; name it in
 * `@UseInterceptors` where Nest applies no global interceptor, as on a gateway.
 */
@Injectable()
export class TenancyInterceptor implements NestInterceptor {
  /** @internal */
  constructor(
    @Inject(TenantResolver) private readonly resolver: TenantResolver,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  intercept(host: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    const context = this.context;
    return context.enter(host, async () => {
      const exempt = isWithoutTenant(host.getHandler()) || isWithoutTenant(host.getClass());
      const { tenant, principal } = (exempt ? undefined : await this.resolver.resolve(host)) ?? {};
      // Nest binds the handler to the async context in which handle() is called.
      return context.run(principal ? { tenant, principal } : { tenant }, () => next.handle());
    });
  }
}
