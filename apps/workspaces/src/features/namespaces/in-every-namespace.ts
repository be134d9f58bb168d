import { Injectable } from '@nestjs/common';
import { MediatorContext, type Next, Pipeline, type PipelineBehavior } from 'nestjs-mediator';
import { WHOLE_TENANT } from 'nestjs-mediator/mikro-orm';

/** The handler sees the rows of all of the workspace's namespaces, and still of no other workspace. */
export function InEveryNamespace(): ClassDecorator {
  return Pipeline(EveryNamespacePipeline);
}

@Injectable()
class EveryNamespacePipeline implements PipelineBehavior {
  constructor(private readonly context: MediatorContext) {}

  handle(message: unknown, next: Next): Promise<unknown> {
    const { tenant } = this.context;
    const widened = tenant && { ...tenant, namespaceId: WHOLE_TENANT };
    return this.context.run({ tenant: widened }, () => next(message));
  }
}
