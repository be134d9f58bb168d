import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { execArgv } from '../support/typescript-process.js';
import type { Fault } from './script.js';

type Role = 'producer' | 'worker';

interface Member {
  role: Role;
  child: ChildProcess;
  ready: boolean;
  doomed: boolean;
  inFlight: Set<number>;
}

const IN_FLIGHT = 5;
const ARMED_FOR_MS = 2_000;

/** The suite's processes. It feeds commands to the producers, and replaces whoever dies. */
export class Fleet {
  /** Each id is sent once, so a command that a fault rolled back stays uncommitted. */
  sent = 0;
  readonly acknowledged = new Set<number>();
  /** Deaths that no fault caused. */
  readonly crashes: string[] = [];
  private readonly members = new Set<Member>();
  private limit = 0;
  private closing = false;

  constructor(private readonly url: string) {}

  get booting(): boolean {
    return [...this.members].some((member) => !member.ready);
  }

  get busy(): boolean {
    return [...this.members].some((member) => member.inFlight.size > 0);
  }

  ready(role: Role): Member[] {
    return [...this.members].filter((member) => member.role === role && member.ready);
  }

  spawn(role: Role): void {
    const file = fileURLToPath(new URL('process.ts', import.meta.url));
    const child = fork(file, [role, this.url], { execArgv });
    const member: Member = { role, child, ready: false, doomed: false, inFlight: new Set() };
    this.members.add(member);
    // Sending to a process that has just died is part of the exercise.
    child.on('error', () => undefined);
    child.on('message', (message: 'ready' | { id: number; committed: boolean }) => {
      if (message === 'ready') member.ready = true;
      else if (member.inFlight.delete(message.id) && message.committed) {
        this.acknowledged.add(message.id);
      }
      this.feed();
    });
    child.on('exit', (code, signal) => {
      this.members.delete(member);
      if (this.closing) return;
      if (member.doomed && signal === 'SIGKILL') this.spawn(role);
      else this.crashes.push(`A ${role} ended by itself (${code ?? signal}).`);
    });
  }

  /** Lets producers go on until `limit` commands have been sent. */
  allow(limit: number): void {
    this.limit = limit;
    this.feed();
  }

  async kill(role: Role, { point, dice }: Fault): Promise<void> {
    const candidates = this.ready(role);
    const victim = candidates[dice % candidates.length]!;
    victim.doomed = true;
    victim.child.send({ point, skip: dice });
    // An armed process that gets no work is killed from outside too.
    const wait = point === 'anywhere' ? dice * 3 : ARMED_FOR_MS;
    const timer = setTimeout(() => victim.child.kill('SIGKILL'), wait);
    await once(victim.child, 'exit').catch(() => undefined);
    clearTimeout(timer);
  }

  async close(): Promise<void> {
    this.closing = true;
    await Promise.allSettled(
      [...this.members].map(({ child }) => (child.kill('SIGKILL'), once(child, 'exit'))),
    );
  }

  private feed(): void {
    for (const { child, inFlight } of this.ready('producer')) {
      while (inFlight.size < IN_FLIGHT && this.sent < this.limit) {
        inFlight.add(++this.sent);
        child.send({ id: this.sent });
      }
    }
  }
}
