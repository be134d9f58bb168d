import type { Arguments, CommandName } from './arguments.js';
import { UsageError } from './failure.js';

const BOOT = '  --boot               Start the app, to see what factories provide';

const USAGE: Record<CommandName, { line: string; summary: string; options: string[] }> = {
  list: {
    line: 'list',
    summary: 'Show handlers, events and actions',
    options: [
      '  --handlers, --events, --actions   Show only these',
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
    line: 'jobs failed|retry <id…>|discard <id…>',
    summary: 'Look after failed jobs',
    options: [
      '  --queue, --name, --tenant, --tag <value>   Filter the failed jobs',
      '  --limit <n>          Show at most this many, up to 1000 (100)',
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
  const commands = Object.entries(USAGE).map(
    ([name, { line, summary }]) =>
      `  ${(name === 'jobs' ? 'jobs <action>' : line).padEnd(21)}${summary}`,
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

/** Refuses missing and surplus words before the app is loaded. */
export function checkPositionals({ command, positionals }: Arguments): void {
  const [first] = positionals;
  const takesIds = command === 'jobs' && (first === 'retry' || first === 'discard');
  const least = takesIds ? 2 : USAGE[command!].line.includes(' ') ? 1 : 0;
  const usage = `Usage: nestjs-mediator ${USAGE[command!].line}`;
  if (positionals.length < least) throw new UsageError(`An argument is missing. ${usage}`);
  const wrongAction = command === 'jobs' && !takesIds && first !== 'failed';
  const surplus = wrongAction ? first : takesIds ? undefined : positionals[least];
  if (surplus !== undefined) throw new UsageError(`'${surplus}' is not expected here. ${usage}`);
}
