import {
  createParamDecorator,
  type ExecutionContext,
  Inject,
  Injectable,
  Optional,
  type PipeTransform,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import {
  type BuildMessageOptions,
  type Class,
  ensureValid,
  type HandlerInfo,
  MediatorPlans,
  messageNameOf,
  Validated,
} from 'nestjs-mediator';
import { BINDS, type MessageParameter } from '../declarations.js';
import { attachHost } from '../mounting/action-host.js';
import { takeParameterType } from '../parameter-internals.js';
import { optionsOf } from '../routing/route-table.js';
import { bindRequest } from './bind-request.js';
import { readRequest, type RequestData } from './read-request.js';

type Validator = 'binding' | 'dispatch' | 'both';

const LATE = new Set<unknown>(['background', 'after-commit']);

@Injectable()
class BindMessagePipe implements PipeTransform<RequestData> {
  private readonly validators = new Map<Class, Validator>();
  private settings: BuildMessageOptions | undefined;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Optional() @Inject(MediatorPlans) private readonly plans: MediatorPlans | undefined,
  ) {}

  transform(request: RequestData): object | Promise<object> {
    const { type } = request;
    this.settings ??= {
      ...this.plans?.options.validation,
      unknownFields: optionsOf(this.modules).unknownFields,
    };
    const message = bindRequest(request, this.settings);
    return this.validators.get(type) === 'dispatch' ? message : this.validate(type, message);
  }

  private async validate(type: Class, bound: object | Promise<object>): Promise<object> {
    const message = await bound;
    if (!this.validators.has(type)) {
      this.validators.set(type, validatorOf(type, (await this.plans?.all()) ?? []));
    }
    const validator = this.validators.get(type);
    if (validator === 'dispatch') return message;
    const valid = await ensureValid(message, this.plans?.options.validation);
    // A schema's transforms must apply once.
    return validator === 'both' ? message : valid;
  }
}

/**
 * Dispatch validates, after the permission check. But a message with no handler may never get
 * there, and the refusal of a subscriber that runs later would not reach the client.
 */
function validatorOf(type: Class, plans: readonly HandlerInfo[]): Validator {
  const name = messageNameOf(type)?.name;
  const own = plans.filter((plan) => (plan.message ? plan.message === type : plan.name === name));
  if (own.length === 0) return 'binding';
  const checks = own.filter((plan) => plan.has('validation'));
  const areLate = checks.every(({ subscription }) => LATE.has(subscription?.delivery));
  return checks.length > 0 && areLate ? 'both' : 'dispatch';
}

const RequestParts = createParamDecorator((data: MessageParameter, context: ExecutionContext) =>
  readRequest(data.fromRequest, context),
);

/**
 * Fills a message from the request's path, query and body. It reads the parameter's type; pass the
 * class where the compiler emits no decorator metadata.
 */
export function FromRequest(message?: Class<object>): ParameterDecorator {
  return (target, key, index) => {
    const declared = key === undefined ? undefined : takeParameterType(target, key, index);
    const type = message ?? declared;
    if (typeof type !== 'function' || BUILT_IN.has(type)) {
      throw new TypeError(
        `@FromRequest() on ${target.constructor.name}.${String(key)} cannot see a message class. ` +
          'An interface, `import type` or a circular import is the likely cause. ' +
          'Type the parameter as a class, or pass it: @FromRequest(RenameProject).',
      );
    }
    // No ValidationPipe sees this parameter, so `validation.optIn` may not leave it out.
    Validated()(type);
    BINDS(type as Class)(target.constructor);
    RequestParts({ fromRequest: type as Class<object> }, BindMessagePipe)(target, key, index);
    attachHost(target.constructor);
  };
}

const BUILT_IN = new Set<unknown>([Object, Function, Array, String, Number, Boolean]);
