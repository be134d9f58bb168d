import { On, OnFailure, OnTimer, Saga, SagaContext, StartOn } from 'nestjs-mediator/sagas';
import { Clock, DAY } from '../../../platform/running/clock.js';
import { EndTrial } from './end-trial.js';
import { TrialCancelled, TrialReplaced, TrialStarted } from './events.js';
import { RemindOfTrial } from './remind-of-trial.js';

const NOTICE = 3 * DAY;

interface State {
  formerId: string | null;
}

/** Reminds the owners, then returns the workspace to its former package unless it has taken another. */
@Saga('entitlements.trial')
export class TrialSaga {
  constructor(private readonly clock: Clock) {}

  @StartOn(TrialStarted, (event) => event.id)
  start({ formerId, endsAt }: TrialStarted, saga: SagaContext<State>): void {
    const left = Math.max(0, endsAt.getTime() - this.clock.now().getTime());
    saga.state = { formerId };
    saga.setTimer('reminder', Math.max(0, left - NOTICE));
    saga.setTimer('end', left);
  }

  @OnTimer('reminder')
  remind(saga: SagaContext<State>): void {
    saga.enqueue(new RemindOfTrial(saga.key));
  }

  /** Without this method, a lost mail would abort the saga, and the trial would never end. */
  @OnFailure(RemindOfTrial)
  reminderFailed(): void {}

  @OnTimer('end')
  end(saga: SagaContext<State>): void {
    saga.enqueue(new EndTrial(saga.key, saga.state.formerId));
    saga.complete();
  }

  @On(TrialCancelled, (event) => event.id)
  cancelled(_event: TrialCancelled, saga: SagaContext<State>): void {
    this.end(saga);
  }

  @On(TrialReplaced, (event) => event.id)
  replaced(_event: TrialReplaced, saga: SagaContext<State>): void {
    saga.complete();
  }
}
