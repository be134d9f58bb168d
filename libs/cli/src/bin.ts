#!/usr/bin/env node
import { run } from './cli.js';
import { summarize } from './failure.js';
import { printable } from './terminal.js';

const { stdout, stderr, env } = process;
const write = stdout.write.bind(stdout);
// Standard output is for the result. Whatever the app prints goes to standard error.
stdout.write = stderr.write.bind(stderr);
// A reader such as `head` may leave early. The command still finishes, and closes the app.
stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

const argv = process.argv.slice(2);
if (!argv.includes('--verbose')) {
  process.on('uncaughtException', (error) => {
    stderr.write(`nestjs-mediator: ${printable(summarize(error))}\n`, () => process.exit(1));
  });
}
env.NESTJS_MEDIATOR_CLI = 'true';

void run(argv, {
  cwd: process.cwd(),
  stdin: () => process.stdin,
  out: (text) => void write(text),
  err: (text) => void stderr.write(text),
  colour: stdout.isTTY && stdout.hasColors(),
}).then((status) => {
  // The app may have left a socket or a timer open, so exit once the output has drained.
  write('', () => stderr.write('', () => process.exit(status)));
});
