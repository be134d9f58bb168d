import {
  messageNameOf,
  PayloadCodec,
  type MediatorExtension,
  type PlanDraft,
  shown,
} from 'nestjs-mediator';
import { PgBoss } from 'pg-boss';
import { canRunAsJob, EXTENSION_NAME, JOB, jobOptionsOf, SCHEDULE } from '../catalog/decorators.js';
import { DAY, ofType, problemsIn, queueName, tag, wholeNumber } from '../options/option-rules.js';
import { ExactlyOncePipeline } from '../worker/exactly-once.pipeline.js';

const JOB_RULES = {
  queue: queueName,
  attempts: wholeNumber(1, 10_000),
  backoff: wholeNumber(0, DAY),
  timeout: wholeNumber(1, 7 * DAY),
  concurrency: wholeNumber(1, 10_000),
  tenantConcurrency: wholeNumber(1, 10_000),
  keepResult: ofType('boolean'),
  uniqueKey: ofType('string', 'function'),
  uniqueFor: wholeNumber(1, 3_650 * DAY),
  withoutOverlapping: ofType('boolean', 'string', 'function'),
  tags: (value: unknown) =>
    [value]
      .flat()
      .map((each) => (typeof each === 'function' ? undefined : tag(each)))
      .find(Boolean),
};

export const jobsExtension: MediatorExtension = {
  name: EXTENSION_NAME,

  plan(draft) {
    if (canRunAsJob(draft)) {
      draft.add('idempotency', ExactlyOncePipeline);
      checkClasses(draft);
    }
    for (const options of draft.read(JOB)) {
      for (const problem of problemsIn(options, JOB_RULES)) {
        draft.problem(`@Job on ${draft.handler.name}: ${problem}`);
      }
    }
    if (draft.read(SCHEDULE).length > 0) checkSchedules(draft);
  },

  check(app) {
    for (const info of app.handlers) {
      if (info.read(SCHEDULE).length === 0 || !info.has('tenant')) continue;
      app.problem(
        `@Schedule on ${info.handler.name}: a scheduled job has no tenant, and this handler needs one. ` +
          'Add @WithoutTenant(), and enqueue a job for each tenant from there.',
      );
    }
    // A class may handle several messages, and one that can be a job is reason enough for @Job.
    const usable = new Set(app.handlers.filter(canRunAsJob).map(({ handler }) => handler));
    for (const handler of new Set(app.handlers.map((info) => info.handler))) {
      if (usable.has(handler) || JOB.read(handler).length === 0) continue;
      app.problem(
        `${handler.name} has @Job, but can never run as one. It needs a command with a ` +
          "@MessageName, or delivery: 'durable'.",
      );
    }
  },
};

function checkClasses(draft: PlanDraft): void {
  const { classes } = messageNameOf(draft.message!)!;
  try {
    // The constructor checks the list.
    if (classes) new PayloadCodec({ classes });
  } catch (error) {
    draft.problem(`@MessageName('${draft.name}'): ${(error as Error).message}`);
  }
}

function checkSchedules(draft: PlanDraft): void {
  const report = (text: string): void =>
    draft.problem(`@Schedule on ${draft.handler.name}: ${text}`);
  if (draft.kind !== 'command' || !canRunAsJob(draft)) {
    return report('it needs the handler of a command that has a @MessageName.');
  }
  if (draft.message!.length > 0) {
    report(`${draft.message!.name}'s constructor needs arguments. Give them defaults.`);
  }
  const { uniqueKey, uniqueFor } = jobOptionsOf(draft);
  if (uniqueKey !== undefined || uniqueFor !== undefined) {
    report(
      'a unique key does not apply to scheduled jobs. Use @Job({ withoutOverlapping: true }).',
    );
  }
  for (const { cron, options } of draft.read(SCHEDULE)) {
    problemsIn(options, { timeZone: ofType('string') }).forEach(report);
    const zone = options.timeZone === undefined ? '' : ` in ${shown(options.timeZone)}`;
    try {
      if (!/\S/.test(cron)) throw new Error('It is empty');
      // An instance that is never started opens no connection.
      new PgBoss({}).previewSchedule(cron, { tz: options.timeZone, count: 1 });
    } catch (error) {
      report(`${JSON.stringify(cron)} cannot be scheduled${zone}. ${(error as Error).message}.`);
    }
  }
}
