import type { Tenant } from 'nestjs-mediator';
import { didYouMean, UsageError } from './failure.js';

type OptionKind = 'switch' | 'value' | 'values';
type Options = Readonly<Record<string, OptionKind>>;

const COMMON: Options = {
  module: 'value',
  export: 'value',
  project: 'value',
  verbose: 'switch',
  help: 'switch',
  version: 'switch',
};

const COMMANDS = {
  list: {
    handlers: 'switch',
    events: 'switch',
    actions: 'switch',
    sagas: 'switch',
    json: 'switch',
    boot: 'switch',
  },
  explain: { json: 'switch', boot: 'switch' },
  graph: { boot: 'switch' },
  check: { strict: 'switch', boot: 'switch' },
  send: {
    data: 'value',
    tenant: 'values',
    as: 'value',
    permission: 'values',
    enqueue: 'switch',
    boot: 'switch',
  },
  jobs: {
    queue: 'value',
    name: 'value',
    tenant: 'value',
    tag: 'value',
    limit: 'value',
    all: 'switch',
    json: 'switch',
  },
  sagas: {
    saga: 'value',
    key: 'value',
    status: 'value',
    tenant: 'values',
    limit: 'value',
    reason: 'value',
    json: 'switch',
  },
} satisfies Record<string, Options>;

export type CommandName = keyof typeof COMMANDS;

export const COMMAND_LIST: string = Object.keys(COMMANDS).join(', ');

/** Whether `send` keeps this name for itself, so that a field of that name goes after `--`. */
export function isSendOption(name: string): boolean {
  return Object.hasOwn(COMMON, name) || Object.hasOwn(COMMANDS.send, name);
}

/** A command line. Node's `parseArgs` cannot read one whose options are a message's fields. */
export class Arguments {
  command: CommandName | undefined;
  readonly positionals: string[] = [];
  /** The options of `send` that are not its own. One with no value has `undefined`. */
  readonly fields = new Map<string, (string | undefined)[]>();
  private readonly options = new Map<string, string[]>();

  constructor(argv: readonly string[]) {
    const rest = [...argv];
    let onlyFields = false;
    for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
      if (word === '-h') word = '--help';
      if (word === '--') onlyFields = true;
      else if (onlyFields && this.command === 'sagas') this.positionals.push(word);
      else if (word.startsWith('--')) this.addOption(word, rest, onlyFields);
      else if (/^-[a-z]/i.test(word)) throw new UsageError(`Options take two dashes: -${word}.`);
      else if (this.command) this.positionals.push(word);
      else if (word === 'help') this.options.set('help', []);
      else this.command = commandOf(word);
    }
  }

  has(name: string): boolean {
    return this.options.has(name);
  }

  value(name: string): string | undefined {
    return this.values(name)[0];
  }

  values(name: string): readonly string[] {
    return this.options.get(name) ?? [];
  }

  private addOption(word: string, rest: string[], isField: boolean): void {
    const [, name = '', attached] = /^--([^=]*)(?:=(.*))?$/s.exec(word)!;
    const takeValue = (): string | undefined =>
      attached ?? (rest[0]?.startsWith('--') ? undefined : rest.shift());
    const known: Options = { ...COMMON, ...(this.command && COMMANDS[this.command]) };

    if (isField || !Object.hasOwn(known, name)) {
      if (this.command !== 'send') throw unknownOption(name, this.command, known);
      this.fields.set(name, [...(this.fields.get(name) ?? []), takeValue()]);
    } else if (known[name] === 'switch') {
      if (attached !== undefined) throw new UsageError(`--${name} takes no value.`);
      this.options.set(name, []);
    } else {
      const value = takeValue();
      if (!value) throw new UsageError(`--${name} needs a value.`);
      if (known[name] === 'value' && this.has(name)) {
        throw new UsageError(`--${name} is given twice. Keep one.`);
      }
      this.options.set(name, [...this.values(name), value]);
    }
  }
}

/** Reads the values of `--tenant`: an id, then `level=id` for each further level. */
export function tenantOf(values: readonly string[]): Tenant | undefined {
  const [id, ...further] = values;
  if (id === undefined) return undefined;
  const levels = further.map((value) => {
    const [, level, levelId] = /^(\w+)=(.+)$/s.exec(value) ?? [];
    if (level !== undefined && level !== 'id') return [level, levelId];
    throw new UsageError('--tenant is given twice. Write a further level as --tenant level=id.');
  });
  return { ...Object.fromEntries(levels), id } as Tenant;
}

export function limitOf(args: Arguments): number {
  const limit = args.value('limit') ?? '100';
  if (/^([1-9]\d{0,2}|1000)$/.test(limit)) return Number(limit);
  throw new UsageError(`--limit is ${limit}. Give a whole number from 1 to 1000.`);
}

function commandOf(word: string): CommandName {
  if (Object.hasOwn(COMMANDS, word)) return word as CommandName;
  throw new UsageError(`There is no command '${word}'. Use ${COMMAND_LIST}.`);
}

function unknownOption(name: string, command: string | undefined, known: Options): UsageError {
  if (!command) return new UsageError(`Put the command before --${name}. See --help.`);
  const names = Object.keys(known).map((option) => `--${option}`);
  return new UsageError(
    `${command} has no option --${name}.${didYouMean(`--${name}`, names) || ' See --help.'}`,
  );
}
