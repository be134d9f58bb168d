import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { decodeText, requireUtf8 } from './decode-text.js';
import { UsageError } from './failure.js';
import type { Streams } from './terminal.js';

const MAX_MIB = 16;

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'does not exist',
  EISDIR: 'is a folder',
  EACCES: 'may not be read',
};

/** The value of `--data`: JSON, `@file`, or `-` for standard input. */
export async function readData(argument: string, streams: Streams): Promise<unknown> {
  const file = argument.startsWith('@') ? argument.slice(1) : undefined;
  if (file === undefined && argument !== '-') {
    const isPath = /^[^{["]*\.json$/.test(argument);
    if (isPath) throw new UsageError(`--data takes JSON. For a file, write --data @${argument}.`);
    requireUtf8(argument, '--data');
    return parse(argument, '--data');
  }
  const source = file === undefined ? 'Standard input' : `The file '${file}'`;
  let text: string;
  try {
    const chunks =
      file === undefined ? streams.stdin() : createReadStream(resolve(streams.cwd, file));
    text = decodeText(await collect(chunks, source), source);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    const problem = FILE_PROBLEMS[code];
    throw new UsageError(problem ? `${source} ${problem}.` : message, { cause: error });
  }
  return parse(text, source);
}

async function collect(stream: AsyncIterable<Uint8Array>, source: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > MAX_MIB * 2 ** 20) {
      throw new Error(`${source} is larger than ${MAX_MIB} MiB. Send the data in parts.`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function parse(text: string, source: string): unknown {
  if (text.trim() === '') throw new UsageError(`${source} is empty. Give a JSON object.`);
  let data: unknown;
  try {
    data = JSON.parse(text);
  } catch (error) {
    const reason = (error as Error).message
      .replace(/\s+/g, ' ')
      .replace(/(?: in JSON)? at position (\d+).*/, (_all, at: string) => {
        return ` in line ${text.slice(0, Number(at)).split(/\r\n?|\n/).length}`;
      })
      .replace(/ is not valid JSON$/, '');
    throw new UsageError(`${source} is not valid JSON: ${reason}.`, { cause: error });
  }
  const rounded = firstRoundedInteger(text);
  if (rounded === undefined) return data;
  throw new UsageError(`${source} holds ${rounded}, which a number would round. Put it in quotes.`);
}

/** JSON.parse silently changes an id such as 9007199254740993. */
function firstRoundedInteger(json: string): string | undefined {
  const outsideStrings = json.replace(/\\./g, '').replace(/"[^"]*"/g, '');
  for (const [number] of outsideStrings.matchAll(/[-\d][\d.eE+-]*/g)) {
    if (/^-?\d+$/.test(number) && !Number.isSafeInteger(Number(number))) return number.slice(0, 40);
  }
  return undefined;
}
