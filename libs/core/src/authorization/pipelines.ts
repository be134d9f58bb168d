import { Inject, Injectable, Logger } from '@nestjs/common';
import { MediatorContext } from '../context/mediator-context.js';
import { Instances } from '../context/instances.js';
import type { Principal } from '../messages/caller.js';
import type { Class } from '../messages/message.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';
import { shown } from '../messages/refusals.js';
import { ForbiddenError, type Policy, UnauthenticatedError } from './rules.js';

type AllOfAnyOf = readonly (readonly string[])[];

/** Requires a principal, and one permission from each list. */
@Injectable()
export class PermissionPipeline implements PipelineBehavior<AllOfAnyOf> {
  private readonly logger = new Logger('Mediator');

  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  handle(
    message: unknown,
    next: Next,
    { name, options }: PipelineInfo<AllOfAnyOf>,
  ): Promise<unknown> {
    const { principal } = this.context;
    if (!principal) throw unauthenticated(name);
    // A string has includes() too, and would match parts of names.
    const held: readonly string[] = Array.isArray(principal.permissions)
      ? principal.permissions
      : [];
    const missing = held.includes('*')
      ? undefined
      : options.find((anyOf) => !anyOf.some((permission) => held.includes(permission)));
    if (!missing) return next(message);
    // Nest logs no 403, and the client may not learn the reason.
    if (held !== principal.permissions) this.logger.warn(withoutPermissions(name, principal));
    throw new ForbiddenError(
      `${name} needs the permission ${missing.join(' or ')}, which the principal lacks. ` +
        'Grant it, or send as a principal that has it.',
    );
  }
}

/** Asks one `@Authorize` policy. */
@Injectable()
export class PolicyPipeline implements PipelineBehavior<Class<Policy>> {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Instances) private readonly instances: Instances,
  ) {}

  async handle(
    message: unknown,
    next: Next,
    { name, options }: PipelineInfo<Class<Policy>>,
  ): Promise<unknown> {
    const policy = (await this.instances.resolve(this.instances.find(options)!)) as Policy;
    const verdict: unknown = await policy.allows(message, this.context);
    if (verdict === true) return next(message);
    if (!this.context.principal) throw unauthenticated(name);
    throw new ForbiddenError(`${name} was refused by the policy ${options.name}.`);
  }
}

function withoutPermissions(name: string, principal: Principal): string {
  const fields = typeof principal === 'object' ? Object.keys(principal) : [];
  const flaw =
    principal.permissions === undefined
      ? `has no permissions field (its fields: ${fields.slice(0, 20).join(', ')})`
      : `has ${shown(principal.permissions)} in its permissions field`;
  return (
    `${name} was refused with a 403, and the principal ${flaw}. Put an array of names in ` +
    "request.user.permissions, or map the user with MediatorModule's principal option."
  );
}

function unauthenticated(name: string): UnauthenticatedError {
  return new UnauthenticatedError(
    `${name} needs a principal, and there is none. Authenticate the request, ` +
      'or send inside context.run({ principal: SYSTEM_PRINCIPAL }, …).',
  );
}
