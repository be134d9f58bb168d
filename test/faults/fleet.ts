import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { execArgv } from '../support/typescript-process.js';
import type { Fault, Release, Reply } from './script.js';

type Role = 'producer' | 'worker';

interface Member {
  role: Role;
  child: ChildProcess;
  ready: boolean;
  doomed: boolean;
  /** It was asked to close, and is not replaced. */
  retired: boolean;
  release: Release;
  inFlight: Set<number>;
}

/** What each process runs. `args` come after those that every program gets. */
export interface Program {
  file: URL;
  args: string[];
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
  /** How many workers the poisonous job has killed. */
  poisoned = 0;
  release: Release = 1;
  /** While it is set, whoever dies is not replaced yet. */
  private vacancies?: Role[];
  private readonly members = new Set<Member>();
  private limit = 0;
  private closing = false;

  constructor(
    private readonly url: string,
    private readonly jobsUrl: string,
    private readonly program: Program,
  ) {}

  get booting(): boolean {
    return [...this.members].some((member) => !member.ready);
  }

  get busy(): boolean {
    return [...this.members].some((member) => member.inFlight.size > 0);
  }

  ready(role: Role): Member[] {
    return [...this.members].filter(
      (member) => member.role === role && member.ready && !member.retired,
    );
  }

  spawn(role: Role): void {
    const { file, args } = this.program;
    const { release } = this;
    const argv = [role, this.url, this.jobsUrl, String(release), ...args];
    const child = fork(fileURLToPath(file), argv, { execArgv });
    const member: Member = {
      role,
      child,
      release,
      ready: false,
      doomed: false,
      retired: false,
      inFlight: new Set(),
    };
    this.members.add(member);
    // Sending to a process that has just died is part of the exercise.
    child.on('error', () => undefined);
    child.on('message', (message: Reply) => {
      if (message === 'ready') member.ready = true;
      else if (message === 'poisoned') {
        member.doomed = true;
        this.poisoned++;
      } else if (member.inFlight.delete(message.id) && message.committed) {
        this.acknowledged.add(message.id);
      }
      this.feed();
    });
    // Unlike `exit`, it comes after the last message.
    child.on('close', (code, signal) => {
      this.members.delete(member);
      if (this.closing) return;
      const expected = (member.doomed && signal === 'SIGKILL') || (member.retired && code === 0);
      if (!expected) this.crashes.push(`A ${role} ended by itself (${code ?? signal}).`);
      else if (member.retired) return;
      else if (this.vacancies) this.vacancies.push(role);
      else this.spawn(role);
    });
  }

  /** An app does not start without its database, so none is started during `work`. */
  async withNoStarts(work: () => Promise<void>): Promise<void> {
    const vacancies: Role[] = (this.vacancies = []);
    await work();
    this.vacancies = undefined;
    for (const role of vacancies) this.spawn(role);
  }

  /** Starts a process of the current release, and closes an older one. False if none is left. */
  async replaceOutdated(role: Role): Promise<boolean> {
    const old = this.ready(role).find(({ release }) => release < this.release);
    if (!old) return false;
    old.retired = true;
    this.spawn(role);
    old.child.send('close');
    await once(old.child, 'close').catch(() => undefined);
    return true;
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
    await once(victim.child, 'close').catch(() => undefined);
    clearTimeout(timer);
  }

  async close(): Promise<void> {
    this.closing = true;
    await Promise.allSettled(
      [...this.members].map(({ child }) => (child.kill('SIGKILL'), once(child, 'close'))),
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
