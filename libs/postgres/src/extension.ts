import type { Type } from '@nestjs/common';
import type { MediatorExtension, PlanDraft } from 'nestjs-mediator';
import { IdempotencyPipeline, type IdempotencyPlan } from './idempotency/idempotency.pipeline.js';
import { IDEMPOTENT } from './idempotency/idempotent.js';
import { ISOLATIONS, MODULE, PROPAGATIONS, TRANSACTION } from './transactions/decorators.js';
import { StreamTransactionPipeline } from './transactions/stream.pipeline.js';
import { type TransactionMode, TransactionPipeline } from './transactions/transaction.pipeline.js';
import { LateDispatchPipeline, UnitOfWorkPipeline } from './transactions/unit-of-work.pipeline.js';

export const databaseExtension: MediatorExtension = {
  name: MODULE,

  plan(draft) {
    const mode = modeOf(draft);
    const isApart = mode?.propagation === 'new' || mode?.propagation === 'none';
    if (draft.options.pipelines?.global?.length) draft.add('telemetry', LateDispatchPipeline);
    draft.add('unit-of-work', { use: UnitOfWorkPipeline, options: isApart ? 'apart' : undefined });
    if (draft.stream) planStream(draft, mode);
    else if (mode) draft.add('transaction', { use: TransactionPipeline, options: mode });
    planIdempotency(draft, mode);
  },
};

function modeOf(draft: PlanDraft): TransactionMode | undefined {
  // The last marker wins, so a handler overrides its message, and a class its parent.
  const declared = draft.read(TRANSACTION).at(-1);
  const driver = draft.subscription?.driver;
  if (driver && declared === 'none') {
    draft.problem(
      `${draft.handler.name} is ${driver.noun}, whose steps are transactions. Remove @WithoutTransaction from it and from its events.`,
    );
  }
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
  if (driver || draft.read(IDEMPOTENT).length > 0) return { propagation: 'join' };
  const byDefault = draft.kind === 'command' || draft.subscription?.delivery === 'durable';
  return { propagation: byDefault ? 'default' : 'optional' };
}

function planStream(draft: PlanDraft, mode: TransactionMode | undefined): void {
  if (!mode) {
    draft.add('transaction', StreamTransactionPipeline);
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
