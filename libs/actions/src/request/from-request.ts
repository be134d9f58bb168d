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
  buildMessage,
  type Class,
  ensureValid,
  MediatorPlans,
  messageNameOf,
} from 'nestjs-mediator';
import type { MessageParameter } from '../declarations.js';
import { attachHost } from '../mounting/action-host.js';
import { takeParameterType } from '../nest-internals.js';
import type { ActionsOptions } from '../options.js';
import { optionsOf } from '../routing/route-table.js';
import { readRequest, type RequestData } from './read-request.js';

@Injectable()
class BindMessagePipe implements PipeTransform<RequestData> {
  private readonly handled = new Map<Class, boolean>();
  private options: ActionsOptions | undefined;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Optional() @Inject(MediatorPlans) private readonly plans: MediatorPlans | undefined,
  ) {}

  transform({ type, path, query, body, isForm }: RequestData): object | Promise<object> {
    const { unknownFields } = (this.options ??= optionsOf(this.modules));
    const { status, maxArrayLength } = this.plans?.options.validation ?? {};
    const options = { status, maxArrayLength, unknownFields, path, query, text: isForm };
    const message = buildMessage(type, body, options);
    // Dispatch validates, after the permission check. A message with no handler may never get there.
    return this.handled.get(type) ? message : this.validateUnhandled(type, message);
  }

  private async validateUnhandled(type: Class, message: object): Promise<object> {
    if (!this.handled.has(type)) {
      const name = messageNameOf(type)?.name;
      const plans = (await this.plans?.all()) ?? [];
      const isHandled = plans.some(
        (plan) => (plan.message ?? plan.name) === (plan.message ? type : name),
      );
      this.handled.set(type, isHandled);
    }
    return this.handled.get(type) ? message : ensureValid(message, this.plans?.options.validation);
  }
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
    RequestParts({ fromRequest: type as Class<object> }, BindMessagePipe)(target, key, index);
    attachHost(target.constructor);
  };
}

const BUILT_IN = new Set<unknown>([Object, Function, Array, String, Number, Boolean]);
