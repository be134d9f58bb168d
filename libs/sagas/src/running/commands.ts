import { Inject, Injectable } from '@nestjs/common';
import {
  type Class,
  type JobRequest,
  messageNameOf,
  type OwnedJobEnded,
  type StoredMessage,
} from 'nestjs-mediator';
import { SagaCommandFailed } from '../declaring/messages.js';
import { InvalidSagaStepError, SagaStepBlockedError } from '../errors.js';
import type { Instance } from '../storage/instance.js';
import { SagaDatabase } from '../storage/saga-database.js';
import { States } from '../storage/states.js';
import { SagaJobs } from './saga-jobs.js';
import type { Decisions } from './step-context.js';

/** A row of `saga_command`. It stays until nothing more can come of its command. */
interface CommandRow {
  /** The command's job, and once it is `'undoing'`, the undo's. */
  job_id: string;
  /** A `'failed'` one may still succeed, when an operator retries its job. */
  state: 'pending' | 'succeeded' | 'failed' | 'undoing';
  command: StoredMessage;
  undo: StoredMessage | null;
}

/** Follows each command of a locked instance to its end, and undoes those of one that aborts. */
@Injectable()
export class Commands {
  constructor(
    @Inject(SagaDatabase) private readonly db: SagaDatabase,
    @Inject(SagaJobs) private readonly jobs: SagaJobs,
    @Inject(States) private readonly states: States,
  ) {}

  async enqueue(instance: Instance, commands: Decisions['commands']): Promise<void> {
    const isFollowed = instance.record.phase !== 'completed';
    for (const { command, undo } of commands) {
      const stored = await this.encode(command);
      const storedUndo = undo && JSON.stringify(await this.encode(undo));
      if (undo) await this.jobs.checkUndo(instance, undo);
      const jobId = await this.jobs.command(instance, command, isFollowed);
      instance.note('enqueued', stored.name);
      if (!isFollowed) continue;
      await this.db.query(
        `insert into ${this.db.commands} (job_id, instance_id, position, state, command, undo)
         values ($1, $2, $3, 'pending', $4::text::json, $5::text::json)`,
        [
          jobId,
          instance.id,
          ++instance.record.commands,
          JSON.stringify(stored),
          storedUndo ?? null,
        ],
      );
    }
  }

  /** The command that failed, or undefined if it has succeeded since. */
  async failed(instance: Instance, jobId: string): Promise<object | undefined> {
    const row = await this.find(instance, jobId);
    if (row?.state !== 'failed') return undefined;
    return (await this.read(row.command)).message;
  }

  async commandEnded(instance: Instance, { id, name, error }: OwnedJobEnded): Promise<void> {
    const { record } = instance;
    const row = await this.find(instance, id);
    if (error) {
      if (row?.state !== 'pending' && record.phase !== 'completed') return;
      instance.note('failed', name, error.message);
      if (row) await this.mark(row, 'failed');
      if (record.phase === 'running') {
        // Ahead of the events that have come since the failure.
        await this.jobs.step(instance, new SagaCommandFailed(id, error), { priority: 1 });
      }
    } else if (row && row.state !== 'succeeded') {
      await this.succeeded(instance, row);
      if (record.phase === 'aborted' && row.undo) record.phase = 'aborting';
    }
    await this.undoNext(instance);
  }

  async undoSucceeded(instance: Instance, { id }: OwnedJobEnded): Promise<void> {
    const row = await this.find(instance, id);
    if (!row) return;
    await this.undone(instance, row);
    await this.undoNext(instance);
  }

  async isUndoing(instance: Instance, jobId: string): Promise<boolean> {
    return (await this.find(instance, jobId))?.state === 'undoing';
  }

  /**
   * Cancels the commands that wait, and catches up with jobs that an operator has retried,
   * cancelled or discarded, of which no notice comes.
   */
  async stop(instance: Instance, cancels: boolean): Promise<void> {
    if (instance.record.commands === 0) return;
    for (const row of await this.select(instance, `state <> 'succeeded' order by position`)) {
      if (row.state === 'undoing') await this.catchUpWithUndo(instance, row);
      else await this.stopCommand(instance, row, cancels);
    }
  }

  /**
   * One undo at a time, the last command's first, and none while a command may still succeed. One
   * that this build cannot read is left to a job of its own, which `isResumed`: failing here would
   * roll back the abort, or the record of the undo before it.
   */
  async undoNext(instance: Instance, isResumed = false): Promise<void> {
    const { record } = instance;
    if (record.phase !== 'aborting') return;
    const [busy] = await this.select(instance, `state in ('pending', 'undoing') limit 1`);
    if (busy) return;
    const [row] = await this.select(instance, `state = 'succeeded' order by position desc limit 1`);
    if (!row) {
      Object.assign(record, { phase: 'aborted', stuck: [] });
      return instance.note('aborted');
    }
    const undo = await this.read(row.undo!).catch((error: unknown) => {
      if (isResumed) throw error;
    });
    if (!undo) return this.jobs.resume(instance, row.undo!.name);
    const jobId = await this.jobs.store(instance, 'undo', undo.plan, undo.message);
    await this.mark(row, 'undoing', jobId);
  }

  async forget({ id, record }: Instance): Promise<void> {
    if (record.commands === 0) return;
    await this.db.query(`delete from ${this.db.commands} where instance_id = $1`, [id]);
  }

  private async stopCommand(instance: Instance, row: CommandRow, cancels: boolean): Promise<void> {
    const isCancelled = cancels && (await this.jobs.cancel(row.job_id));
    const job = isCancelled ? 'cancelled' : await this.jobs.stateOf(row.job_id);
    if (job === 'completed') {
      await this.succeeded(instance, row);
    } else if (job === 'waiting' || job === 'running') {
      if (row.state === 'failed') await this.mark(row, 'pending');
    } else if (row.state === 'pending' || isCancelled) {
      instance.note(job === 'cancelled' ? job : 'failed', row.command.name);
      await this.mark(row, 'failed');
    }
  }

  private async catchUpWithUndo(instance: Instance, row: CommandRow): Promise<void> {
    const job = await this.jobs.stateOf(row.job_id);
    if (job === 'completed') return this.undone(instance, row);
    if (job !== undefined && job !== 'cancelled') return;
    // A job that is gone may have succeeded and been pruned, while its notice awaits a retry.
    for (const { jobId } of job === undefined ? instance.record.stuck : []) {
      const notice = await this.jobs.stateOf(jobId);
      if (notice !== undefined && notice !== 'cancelled') return;
    }
    instance.unstick(row.job_id);
    await this.mark(row, 'succeeded');
  }

  private async undone(instance: Instance, row: CommandRow): Promise<void> {
    await this.remove(row);
    instance.unstick(row.job_id);
    instance.note('undone', row.undo!.name);
  }

  private async encode(command: object): Promise<StoredMessage> {
    const type = command.constructor as Class;
    const name = messageNameOf(type)?.name;
    const plan = name === undefined ? name : await this.jobs.plan(name);
    if (plan?.message === type) return this.states.encode(command, type);
    throw new InvalidSagaStepError(
      `A saga cannot run ${type.name} as a job. It needs a @MessageName, and a @CommandHandler that names its class.`,
    );
  }

  private async read(stored: StoredMessage): Promise<JobRequest> {
    const { name } = stored;
    const plan = await this.jobs.plan(name);
    if (plan) return { plan, message: this.states.decode(stored, plan.message!) };
    throw new SagaStepBlockedError(
      `A saga needs the command "${name}", for which this worker has no handler. Deploy one that has, then retry the job.`,
    );
  }

  private succeeded(instance: Instance, row: CommandRow): Promise<unknown> {
    instance.note('succeeded', row.command.name);
    return row.undo ? this.mark(row, 'succeeded') : this.remove(row);
  }

  private async find(instance: Instance, jobId: string): Promise<CommandRow | undefined> {
    return (await this.select(instance, 'job_id = $2', jobId))[0];
  }

  private select({ id }: Instance, condition: string, ...values: unknown[]): Promise<CommandRow[]> {
    return this.db.query(
      `select row_to_json(c)::text as row from ${this.db.commands} c where instance_id = $1 and ${condition}`,
      [id, ...values],
    );
  }

  private mark(row: CommandRow, state: CommandRow['state'], jobId = row.job_id): Promise<unknown> {
    const sql = `update ${this.db.commands} set state = $2, job_id = $3 where job_id = $1`;
    return this.db.query(sql, [row.job_id, state, jobId]);
  }

  private remove(row: CommandRow): Promise<unknown> {
    return this.db.query(`delete from ${this.db.commands} where job_id = $1`, [row.job_id]);
  }
}
