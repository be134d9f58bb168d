import { fork } from 'node:child_process';
import { on, once } from 'node:events';
import { execArgv } from '../support/typescript-process.js';

/** One figure, or several by name, which a row then reads as `contender.name`. */
export type Figures = number | Record<string, number>;

export interface Row {
  name: string;
  /** The contender that is judged. */
  subject: string;
  /** The contender that it is divided by. With none, the target bounds the figure itself. */
  peer?: string;
  unit?: string;
  atMost?: number;
  atLeast?: number;
}

export interface Benchmark {
  /** Each runs in a fresh process, once a round, and measures itself. One runs at a time. */
  contenders: Record<string, (run: { quick: boolean }) => Figures | Promise<Figures>>;
  rows: Row[];
  /** Five by default, and one in quick mode. */
  rounds?: number;
}

const PAUSED = 'paused';

/** True under `npm run bench -- --quick`, which shows that a benchmark runs, not how fast. */
export const quick: boolean = process.env.BENCH_QUICK === '1';

/** Call once, at the top level of a `*.bench.ts` file. That file is loaded again by each contender. */
export async function benchmark({ contenders, rows, rounds = 5 }: Benchmark): Promise<void> {
  const own = process.env.BENCH_CONTENDER;
  if (own !== undefined) {
    delete process.env.BENCH_CONTENDER;
    process.on('disconnect', () => process.exit(1));
    const figures = await contenders[own]!({ quick });
    await new Promise((sent) => process.send!(figures, sent));
    process.exit(0);
  }

  const only = new RegExp(process.env.BENCH_ONLY ?? '', 'i');
  const chosen = rows.filter((row) => only.test(row.name));
  const wanted = chosen.flatMap((row) => [row.subject, row.peer ?? row.subject]);
  const names = Object.keys(contenders).filter((name) =>
    wanted.some((key) => key === name || key.startsWith(`${name}.`)),
  );
  const samples = new Map<string, number[]>();
  const count = Number(process.env.BENCH_ROUNDS ?? (quick ? 1 : rounds));
  for (let round = 0; round < count; round++) {
    // Alternating the order keeps a drift in the machine's speed from favouring anyone.
    for (const [name, figures] of await runRound(round % 2 ? names.toReversed() : names)) {
      const entries: [string, number][] =
        typeof figures === 'number'
          ? [[name, figures]]
          : Object.entries(figures).map(([key, value]) => [`${name}.${key}`, value]);
      for (const [key, value] of entries) samples.set(key, [...(samples.get(key) ?? []), value]);
    }
  }
  printTable(chosen.map((row) => judge(row, samples)));
}

/** Nanoseconds for one awaited `call`: the median of five batches, after a warm-up. */
export async function timePerCall(
  call: (index: number) => unknown,
  calls = 200_000,
): Promise<number> {
  const size = quick ? Math.ceil(calls / 20) : calls;
  const batch = async (): Promise<number> => {
    const start = performance.now();
    for (let index = 0; index < size; index++) await call(index);
    return ((performance.now() - start) * 1e6) / size;
  };
  await batch();
  const times = [];
  for (let done = 0; done < 5; done++) times.push(await batch());
  return median(times);
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
}

/**
 * Lets the round's other contenders run. Where one takes seconds, the machine's speed drifts by more
 * than they differ; with a pause between short slices, the drift reaches them alike.
 */
export async function pause(): Promise<void> {
  process.send!(PAUSED);
  await once(process, 'message');
}

async function runRound(names: string[]): Promise<Map<string, Figures>> {
  const results = new Map<string, Figures>();
  const waiting = names.map((name) => ({ name, turns: turnsOf(name) }));
  for (let next = waiting.shift(); next; next = waiting.shift()) {
    const step = await next.turns.next();
    if (step.done) results.set(next.name, step.value);
    else waiting.push(next);
  }
  return results;
}

async function* turnsOf(name: string): AsyncGenerator<void, Figures> {
  const child = fork(process.argv[1]!, {
    execArgv: [...execArgv, '--expose-gc'],
    env: { ...process.env, BENCH_CONTENDER: name },
  });
  let figures: Figures | undefined;
  for await (const [message] of on(child, 'message', { close: ['close'] })) {
    if (message === PAUSED) {
      yield;
      child.send('resume');
    } else {
      figures = message as Figures;
    }
  }
  if (figures != null) return figures;
  throw new Error(`"${name}" gave no figure (exit ${child.exitCode ?? child.signalCode}).`);
}

function judge(row: Row, samples: Map<string, number[]>): string[] {
  const read = (key: string): number[] => {
    const values = samples.get(key);
    if (!values) throw new Error(`Row "${row.name}" reads "${key}", which no contender gives.`);
    return values;
  };
  const digits = (value: number): string =>
    value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
  const show = (key: string): string => `${digits(median(read(key)))} ${row.unit ?? ''}`.trim();
  const peer = row.peer === undefined ? undefined : read(row.peer);
  const value = median(read(row.subject)) / (peer ? median(peer) : 1);
  const byRound = read(row.subject).map((figure, round) => figure / (peer?.[round] ?? 1));
  const times = peer ? '×' : '';
  const targets = [
    ...(row.atLeast === undefined ? [] : [`≥ ${row.atLeast}${times}`]),
    ...(row.atMost === undefined ? [] : [`≤ ${row.atMost}${times}`]),
  ];
  const met = value <= (row.atMost ?? Infinity) && value >= (row.atLeast ?? -Infinity);
  return [
    row.name,
    show(row.subject),
    row.peer === undefined ? '' : `${show(row.peer)} (${row.peer})`,
    peer ? `${digits(value)}×` : '',
    `${digits(Math.min(...byRound))} to ${digits(Math.max(...byRound))}`,
    targets.join(', '),
    targets.length === 0 || quick ? '' : met ? 'met' : 'MISSED',
  ];
}

function printTable(rows: string[][]): void {
  const head = ['Case', 'Median', 'Peer', 'Ratio', 'Rounds', 'Target', 'Result'];
  const widths = head.map((title, at) => Math.max(title.length, ...rows.map((r) => r[at]!.length)));
  for (const row of [head, widths.map((width) => '-'.repeat(width)), ...rows]) {
    console.log(`| ${row.map((cell, at) => cell.padEnd(widths[at]!)).join(' | ')} |`);
  }
}
