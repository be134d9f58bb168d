import type { Arguments, CommandName } from './arguments.js';
import { UsageError } from './failure.js';

const BOOT = '  --boot               Start the app, to see what factories provide';

const USAGE: Record<CommandName, { line: string; summary: string; options: string[] }> = {
  list: {
    line: 'list',
    summary: 'Show handlers, events, actions and sagas',
    options: [
      '  --handlers, --events, --actions, --sagas   Show only these',
      '  --json               Print JSON',
      BOOT,
    ],
  },
  explain: {
    line: 'explain <message>',
    summary: "Show a message's whole chain, in order",
    options: ['  --json               Print JSON', BOOT],
  },
  graph: { line: 'graph', summary: 'Print a Mermaid diagram of the app', options: [BOOT] },
  check: {
    line: 'check',
    summary: 'Fail with the start-up report, if there is one',
    options: ['  --strict             Also fail on a warning or an incomplete check', BOOT],
  },
  send: {
    line: 'send <name>',
    summary: 'Run a use case and print its result as JSON',
    options: [
      '  --<field> <value>    A field of the message; send <name> --help lists them',
      '  --data <json>        The fields as JSON, from @file, or from standard input with -',
      '  --tenant <id>        The tenant; repeat as --tenant level=id for further levels',
      '  --as <id>            The principal; "system" holds every permission',
      '  --permission <name>  A permission of that principal; repeatable',
      '  --enqueue            Store the command as a job',
    ],
  },
  jobs: {
    line: 'jobs <action>',
    summary: 'Look after jobs and their queues',
    options: [
      '  stats                Count the jobs of each queue',
      '  show <id>            Show a job, with its progress, result or error',
      '  cancel <id…>         Cancel waiting jobs',
      '  pause <queue>        Let no worker start a job of this queue',
      '  resume <queue>       Let workers go on with it',
      '  failed               List the failed jobs',
      '  retry <id…>          Queue failed jobs again; in place of ids, give a filter or --all',
      '  discard <id…>        Delete failed jobs',
      '',
      '  --queue, --name, --tenant, --tag <value>   Filter the jobs of failed and retry',
      '  --limit <n>          Show at most this many, up to 1000 (100)',
      '  --json               Print JSON',
    ],
  },
  sagas: {
    line: 'sagas <action>',
    summary: 'Look after the instances of sagas',
    options: [
      '  list                 List instances, newest first',
      "  show <saga> <key>    Show an instance's state, timers and history",
      '  abort <saga> <key>   Abort an instance; workers then run its undos',
      '',
      '  --tenant <id>        The tenant; repeat as --tenant level=id for further levels',
      '  --saga, --key, --status <value>   Filter the instances of list',
      '  --limit <n>          Show at most this many, up to 1000 (100)',
      '  --reason <text>      Why it is aborted',
      '  --json               Print JSON',
    ],
  },
};

const COMMON = [
  '  --module <file>      The built root module; by default found from nest-cli.json',
  '  --project <name>     The project of a monorepo',
  "  --export <name>      The file's export that is the root module (AppModule)",
  "  --verbose            Show the app's log, and stack traces",
];

export function usageOf(command: CommandName | undefined): string {
  if (command) {
    const { line, summary, options } = USAGE[command];
    return [`Usage: nestjs-mediator ${line}`, '', `${summary}.`, '', ...options, ...COMMON].join(
      '\n',
    );
  }
  const commands = Object.values(USAGE).map(
    ({ line, summary }) => `  ${line.padEnd(21)}${summary}`,
  );
  return [
    'Usage: nestjs-mediator <command> [options]',
    '',
    ...commands,
    '',
    ...COMMON,
    "  --help               Show a command's own options",
    '  --version            Show the version',
  ].join('\n');
}

/** Each action of a command, with the words that it takes. */
const ACTIONS: Partial<Record<CommandName, readonly string[]>> = {
  jobs: [
    'stats',
    'show <id>',
    'cancel <id…>',
    'pause <queue>',
    'resume <queue>',
    'failed',
    'retry <id…>',
    'discard <id…>',
  ],
  sagas: ['list', 'show <saga> <key>', 'abort <saga> <key>'],
};

/** Refuses missing and surplus words before the app is loaded. */
export function checkPositionals(args: Arguments): void {
  const { command, positionals } = args;
  const actions = ACTIONS[command!];
  if (!actions) return checkWords(USAGE[command!].line, positionals, '');
  const [action, ...words] = positionals;
  const line = actions.find((each) => each.split(' ')[0] === action);
  if (!line) {
    const problem =
      action === undefined ? 'An argument is missing' : `'${action}' is not expected here`;
    throw new UsageError(`${problem}. Usage: nestjs-mediator ${command} ${actions.join('|')}`);
  }
  const filtered = ['queue', 'name', 'tenant', 'tag', 'all'].some((option) => args.has(option));
  if (action === 'retry' && filtered) return;
  checkWords(`${command} ${line}`, words, action === 'retry' ? ', or give a filter or --all' : '');
}

function checkWords(line: string, words: readonly string[], hint: string): void {
  const least = line.split('<').length - 1;
  const usage = `Usage: nestjs-mediator ${line}${hint}`;
  if (words.length < least) throw new UsageError(`An argument is missing. ${usage}`);
  const surplus = line.includes('…') ? undefined : words[least];
  if (surplus !== undefined) throw new UsageError(`'${surplus}' is not expected here. ${usage}`);
}
