import { MessageName } from 'nestjs-mediator';

/** Somebody joined a workspace that they did not found. */
@MessageName('members.joined')
export class MemberJoined {
  constructor(readonly userId: string) {}
}

/** Somebody left, or was removed. */
@MessageName('members.left')
export class MemberLeft {
  constructor(readonly userId: string) {}
}
