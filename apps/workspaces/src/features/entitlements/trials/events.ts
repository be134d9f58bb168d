import { MessageName } from 'nestjs-mediator';

/** A trial's `id` is that of its held package. `formerId` is the package that it replaced. */
@MessageName('entitlements.trial-started')
export class TrialStarted {
  constructor(
    readonly id: string,
    readonly formerId: string | null,
    readonly endsAt: Date,
  ) {}
}

/** The workspace has taken another base package. */
@MessageName('entitlements.trial-replaced')
export class TrialReplaced {
  constructor(readonly id: string) {}
}

@MessageName('entitlements.trial-cancelled')
export class TrialCancelled {
  constructor(readonly id: string) {}
}
