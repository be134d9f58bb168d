import { MessageName, type FailedJob } from 'nestjs-mediator';

/**
 * Published in a job's tenant when the job has failed for good. A durable subscriber's job is stored
 * together with the failure, so it is never missed.
 */
@MessageName('mediator.job-failed')
export class JobFailed {
  constructor(
    readonly id: string,
    /** The message's name. Absent if the job is too damaged to tell. */
    readonly name: string | undefined,
    readonly queue: string,
    readonly error: FailedJob['error'],
    /** The `name` of the durable subscriber that the job was for. */
    readonly subscriber?: string,
  ) {}
}

/** Events that are being published to their other subscribers, after the durable ones got theirs. */
export const storedEvents = new WeakSet<object>();
