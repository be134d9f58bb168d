import { existsSync, readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { loadRootModule } from './app/root-module.js';
import { Arguments, COMMAND_LIST } from './arguments.js';
import { problemsIn, summarize, UsageError } from './failure.js';
import { type Streams, Terminal } from './terminal.js';
import { checkPositionals, usageOf } from './usage.js';

/** Runs a command line, and resolves to the exit status. Never rejects. */
export async function run(argv: readonly string[], streams: Streams): Promise<number> {
  const terminal = new Terminal(streams);
  try {
    await execute(new Arguments(argv), terminal);
    return 0;
  } catch (error) {
    const problems = problemsIn(error);
    if (problems && problems.length > 1) streams.err(`${(error as Error).message}\n`);
    else terminal.note(`nestjs-mediator: ${problems?.[0] ?? summarize(error)}`);
    if (argv.includes('--verbose')) streams.err(`${inspect(error)}\n`);
    return error instanceof UsageError ? 2 : 1;
  }
}

async function execute(args: Arguments, terminal: Terminal): Promise<void> {
  const { command, positionals } = args;
  if (args.has('version')) return terminal.line(version());
  const wantsFields = command === 'send' && positionals.length > 0;
  if (args.has('help') && !wantsFields) return terminal.line(usageOf(command));
  if (!command) throw new UsageError(`Name a command: ${COMMAND_LIST}. See --help.`);
  checkPositionals(args);

  const root = await loadRootModule(args, terminal.streams.cwd);
  // Only now, so that the app decides which build of the library is loaded, and --help is quick.
  const { commands } = await import('./commands/index.js');
  await commands[command]({ args, root, terminal });
}

function version(): string {
  const manifest = ['../../../', '../../../../']
    .map((folder) => new URL(`${folder}package.json`, import.meta.url))
    .find((url) => existsSync(url))!;
  return (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;
}
