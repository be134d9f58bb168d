import type { Type } from '@nestjs/common';
import type { MediatorExtension, PlanDraft } from 'nestjs-mediator';
import { IdempotencyPipeline, type IdempotencyPlan } from './idempotency/idempotency.pipeline.js';
import { IDEMPOTENT } from './idempotency/idempotent.js';
import { type MikroOrmMediatorOptions, problemsOf } from './options.js';
import { ISOLATIONS, MODULE, PROPAGATIONS, TRANSACTION } from './transactions/decorators.js';
import { FreshReadPipeline } from './transactions/fresh-read.pipeline.js';
import { StreamTransactionPipeline } from './transactions/stream.pipeline.js';
import { type TransactionMode, TransactionPipeline } from './transactions/transaction.pipeline.js';
import { UnitOfWorkPipeline } from './transactions/unit-of-work.pipeline.js';

export function mikroOrmExtension(options: MikroOrmMediatorOptions): MediatorExtension {
  return {
    name: MODULE,
    check: (app) => problemsOf(options).forEach((problem) => app.problem(problem)),

    plan(draft) {
      draft.add('unit-of-work', UnitOfWorkPipeline);
      const mode = modeOf(draft, options);
      if (draft.stream) planStream(draft, mode, options);
      else if (mode) draft.add('transaction', { use: TransactionPipeline, options: mode });
      else if (draft.has('retry')) draft.add('transaction', FreshReadPipeline);
      planIdempotency(draft, mode);
    },
  };
}

function modeOf(
  draft: PlanDraft,
  { transactional }: MikroOrmMediatorOptions,
): TransactionMode | undefined {
  // The last marker wins, so a handler overrides its message, and a class its parent.
  const declared = draft.read(TRANSACTION).at(-1);
  if (declared === 'none') return { propagation: 'none' };
  if (declared) {
    const { propagation = 'join', isolation } = declared;
    const check = (option: string, value: string, allowed: readonly string[]): void => {
      if (allowed.includes(value)) return;
      draft.problem(
        `${draft.handler.name} has @InTransaction({ ${option}: '${value}' }). Use one of: ${allowed.join(', ')}.`,
      );
    };
    check('propagation', propagation, PROPAGATIONS);
    if (isolation !== undefined) check('isolation', isolation, ISOLATIONS);
    return { propagation, isolation };
  }
  if (draft.kind === 'query') return undefined;
  const byDefault =
    transactional !== 'opt-in' &&
    (draft.kind === 'command' || draft.subscription?.delivery === 'durable');
  return { propagation: byDefault || draft.read(IDEMPOTENT).length > 0 ? 'join' : 'optional' };
}

function planStream(
  draft: PlanDraft,
  mode: TransactionMode | undefined,
  options: MikroOrmMediatorOptions,
): void {
  if (!mode) {
    if (options.rowLevelSecurity) draft.add('transaction', StreamTransactionPipeline);
  } else if (mode.propagation !== 'none') {
    draft.problem(
      `${draft.handler.name} has @InTransaction, but a stream is read after that transaction has ended. Remove it.`,
    );
  }
}

function planIdempotency(draft: PlanDraft, mode: TransactionMode | undefined): void {
  const declared = draft.read(IDEMPOTENT).at(-1);
  if (!declared) return;
  const problem = (text: string): void =>
    draft.problem(`${draft.handler.name} has @Idempotent, ${text}`);
  if (draft.kind !== 'command') return problem('which is for commands. Remove it.');
  if (mode?.propagation === 'none') {
    return problem(
      'which stores its result in the transaction, and @WithoutTransaction. Remove one.',
    );
  }
  if (typeof declared.key !== 'function')
    return problem('whose key is not a function. Pass (command, context) => key.');
  const plan: IdempotencyPlan = { ...declared, message: draft.message as Type | undefined };
  draft.add('idempotency', { use: IdempotencyPipeline, options: plan });
}
