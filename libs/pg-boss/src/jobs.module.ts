import {
  ConfigurableModuleBuilder,
  Global,
  Module,
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
  type Provider,
  type Type,
  type FactoryProvider,
} from '@nestjs/common';
import {
  FailedJobs,
  JOB_WORKER_DISABLED,
  JobOwnerPruning,
  JobDriver,
  JobQueue,
  Jobs,
  JobTracing,
  Mediator,
  MediatorConfigurationError,
  MediatorContext,
  MediatorModule,
  MediatorPlans,
  provideExtension,
  SqlDatabase,
} from 'nestjs-mediator';
import { JobCatalog } from './catalog/job-catalog.js';
import { PgBossJobDriver } from './driving/pg-boss-job-driver.js';
import { JobRows } from './enqueue/job-rows.js';
import { PgBossJobQueue } from './enqueue/pg-boss-job-queue.js';
import { UniqueJobs } from './enqueue/unique-jobs.js';
import { Housekeeping } from './housekeeping/housekeeping.js';
import { PgBossFailedJobs } from './operating/pg-boss-failed-jobs.js';
import { PgBossJobs } from './operating/pg-boss-jobs.js';
import {
  JOBS_OPTIONS,
  JobsSettings,
  problemsInOptions,
  type JobsOptions,
} from './options/jobs-options.js';
import { LiveWorkers } from './schedules/live-workers.js';
import { Schedules } from './schedules/schedules.js';
import { jobsExtension } from './start-up/jobs-extension.js';
import { JobsLifecycle } from './start-up/jobs-lifecycle.js';
import { JobWorkerModule, OutermostHooks } from './start-up/nest-internals.js';
import { JobStore } from './storage/job-store.js';
import { ExactlyOncePipeline } from './worker/exactly-once.pipeline.js';
import { FinalFailures } from './worker/final-failures.js';
import { JobRunner } from './worker/job-runner.js';
import { JobWorker } from './worker/job-worker.js';
import { UnknownJobs } from './worker/unknown-jobs.js';

/** The options of `JobsModule.forRootAsync`: `useFactory`, `useClass` or `useExisting`. */
export type JobsAsyncOptions = ConfigurableModuleAsyncOptions<JobsOptions, 'createJobsOptions'>;

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<JobsOptions>({
  optionsInjectionToken: JOBS_OPTIONS,
})
  .setFactoryMethodName('createJobsOptions')
  .build();

const database = { token: SqlDatabase, optional: true };
const tracing = { token: JobTracing, optional: true };

function built(
  type: Type,
  inject: FactoryProvider['inject'],
  provide: FactoryProvider['provide'] = type,
): Provider {
  return { provide, inject, useFactory: (...parts: unknown[]): unknown => new type(...parts) };
}

function createSettings(options: JobsOptions, orm?: SqlDatabase, disabled?: boolean): JobsSettings {
  const problems = problemsInOptions(options);
  if (!orm && options.connectionString === undefined) {
    problems.push(
      'JobsModule has no database. Give it a connectionString, or import PostgresModule or MikroOrmMediatorModule.',
    );
  }
  if (problems.length > 0) throw new MediatorConfigurationError(problems);
  return new JobsSettings(options, disabled);
}

function providers(): Provider[] {
  return [
    // A copy for each call, by which the core tells that the module is set up twice.
    provideExtension({ ...jobsExtension }),
    {
      provide: JobsSettings,
      inject: [JOBS_OPTIONS, database, { token: JOB_WORKER_DISABLED, optional: true }],
      useFactory: createSettings,
    },
    built(JobStore, [JobsSettings, database]),
    built(JobCatalog, [MediatorPlans, JobsSettings]),
    built(JobRows, [JobsSettings]),
    built(UnknownJobs, [JobStore, JobCatalog, JobsSettings]),
    built(FinalFailures, [JobStore, JobCatalog, JobRows, JobsSettings, MediatorContext, Mediator]),
    built(JobRunner, [
      JobStore,
      JobCatalog,
      JobRows,
      UnknownJobs,
      JobsSettings,
      MediatorContext,
      tracing,
    ]),
    built(UniqueJobs, [JobStore, MediatorContext]),
    built(LiveWorkers, [JobStore, JobsSettings]),
    built(Schedules, [JobStore, JobCatalog, JobRows, LiveWorkers, JobsSettings]),
    built(Housekeeping, [
      JobStore,
      Schedules,
      LiveWorkers,
      UniqueJobs,
      JobsSettings,
      { token: JobOwnerPruning, optional: true },
    ]),
    built(JobWorker, [
      JobStore,
      JobCatalog,
      JobRunner,
      UnknownJobs,
      FinalFailures,
      Housekeeping,
      JobsSettings,
    ]),
    built(
      PgBossJobQueue,
      [JobStore, JobCatalog, JobRows, UniqueJobs, MediatorContext, tracing],
      JobQueue,
    ),
    built(PgBossFailedJobs, [JobStore], FailedJobs),
    built(PgBossJobs, [JobStore, JobCatalog, MediatorContext], Jobs),
    built(PgBossJobDriver, [JobStore, JobWorker], JobDriver),
    built(JobsLifecycle, [JobStore, JobWorker, OutermostHooks]),
    ExactlyOncePipeline,
  ];
}

/** Durable jobs, the outbox and schedules, on pg-boss. Import it once, with `forRoot`. */
@Global()
@Module({ imports: [MediatorModule, JobWorkerModule] })
export class JobsModule {
  static forRoot(options: JobsOptions = {}): DynamicModule {
    return {
      module: JobsModule,
      providers: [{ provide: JOBS_OPTIONS, useValue: options }, ...providers()],
      exports: [FailedJobs, Jobs],
    };
  }

  static forRootAsync(options: JobsAsyncOptions): DynamicModule {
    const configured = ConfigurableModuleClass.registerAsync(options);
    return {
      module: JobsModule,
      imports: configured.imports,
      providers: [...(configured.providers ?? []), ...providers()],
      exports: [FailedJobs, Jobs],
    };
  }
}
