import { UsageError } from './failure.js';

/** Node puts U+FFFD in place of an argument's bytes that are not UTF-8, and keeps no original. */
export function requireUtf8(argument: string, option: string): void {
  if (!argument.includes('\uFFFD')) return;
  throw new UsageError(
    `The value of ${option} is not valid UTF-8. Set the terminal to UTF-8, or use --data @file.`,
  );
}

/** Decodes a file as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array, source: string): string {
  const [first, second, third, fourth] = bytes;
  const refuse = (cause: string): Error => new Error(`${source} ${cause}. Save it as UTF-8.`);
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) throw refuse('is in UTF-32');

  // JSON starts with an ASCII character, so a zero byte gives UTF-16 away when no mark does.
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = 'utf-16le';
  else if ((first === 0xfe && second === 0xff) || first === 0) encoding = 'utf-16be';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\uFEFF+/, '');
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\uFFFD')).split('\n').length;
    throw refuse(`is not valid ${encoding.toUpperCase()} in line ${line}`);
  }
}
