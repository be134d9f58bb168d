import { Inject, Injectable, SetMetadata } from '@nestjs/common';
import {
  MediatorContext,
  MissingTenantError,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
  type PlanDraft,
} from 'nestjs-mediator';

// Nest's metadata, not a marker: it goes on routes too, and it lifts a check instead of declaring one.
const WITHOUT_TENANT = 'nestjs-mediator:without-tenant';

/** On a handler or message: it runs with no tenant too. On a controller or route: none is looked up. */
export function WithoutTenant(): ClassDecorator & MethodDecorator {
  return SetMetadata(WITHOUT_TENANT, true);
}

export function isWithoutTenant(target: object | undefined): boolean {
  return target !== undefined && Reflect.getMetadata(WITHOUT_TENANT, target) === true;
}

@Injectable()
export class TenantPipeline implements PipelineBehavior {
  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  handle(message: unknown, next: Next, info: PipelineInfo): Promise<unknown> {
    if (hasId(this.context.tenant)) return next(message);
    throw new MissingTenantError(
      `${info.handler.name} handles ${info.name} for a tenant, but the context has none. ` +
        'Send it inside context.run({ tenant }, …), or mark the handler @WithoutTenant().',
    );
  }
}

export function hasId(tenant: { id?: unknown } | undefined): boolean {
  return (tenant?.id ?? '') !== '';
}

export function requireTenant(draft: PlanDraft): void {
  const exempt = isWithoutTenant(draft.handler) || isWithoutTenant(draft.message);
  if (draft.kind !== 'notification' && !exempt) draft.add('tenant', TenantPipeline);
}
