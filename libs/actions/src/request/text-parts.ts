import { TextDecoder } from 'node:util';
import { labelledUtf8, otherCharsetOf, readsAsUtf8 } from './charset.js';
import { UnsupportedBodyError } from './errors.js';

const BOUNDARY = /;\s*boundary=(?:"([^"]+)"|([^\s;]+))/i;
const DISPOSITION = /^content-disposition:.*$/im;
const CONTENT_TYPE = /^content-type:.*$/im;
const NAME_WITH_BRACKETS = /; ?name="([^"]{1,500}\])"/i;
const END_OF_HEADERS = '\r\n\r\n';
/** No parser takes more. */
const MAX_HEADER_BYTES = 80 * 1024;
const MAX_NAMES = 10_000;
const NOTHING = Buffer.alloc(0);

/**
 * Follows a multipart body chunk by chunk, and turns each text part in a declared charset into
 * UTF-8: the parsers know few charsets, and one drops a part in any other. Files pass as they are.
 */
export class TextParts {
  /** The names with brackets among the parts. */
  readonly names = new Set<string>();
  /** True once a text part that declares no other charset is not UTF-8. */
  hasOtherBytes = false;
  /** Why a part could not be read in its declared charset. */
  problem: UnsupportedBodyError | undefined;

  /** What may be the start of `sought`, or the headers so far. */
  private held: Buffer = NOTHING;
  private sought: string;
  private decoder: TextDecoder | undefined;
  private charset: string | undefined;

  private constructor(private readonly delimiter: string) {
    this.sought = delimiter.trimStart();
  }

  static of(contentType: string): TextParts | undefined {
    const [, quoted, boundary = quoted] = BOUNDARY.exec(contentType) ?? [];
    return boundary === undefined ? undefined : new TextParts(`\r\n--${boundary}`);
  }

  /** Call it with no chunk at the end of the body. */
  convert(chunk?: Buffer): Buffer {
    if (chunk === undefined) return this.held;
    let bytes = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    const output: Buffer[] = [];
    for (let at: number; (at = bytes.indexOf(this.sought, 0, 'latin1')) >= 0;) {
      const [before, end] = [bytes.subarray(0, at), at + this.sought.length];
      const isHeaders = this.sought === END_OF_HEADERS;
      output.push(isHeaders ? this.headers(before) : this.content(before, true));
      output.push(bytes.subarray(at, end));
      bytes = bytes.subarray(end);
      this.sought = isHeaders ? this.delimiter : END_OF_HEADERS;
    }
    if (this.sought === END_OF_HEADERS) {
      // Two dashes close the body, and a parser may answer as soon as it has them.
      const isOver = bytes.toString('latin1', 0, 2) === '--' || bytes.length > MAX_HEADER_BYTES;
      if (isOver) this.sought = this.delimiter;
      this.held = isOver ? NOTHING : bytes;
      if (isOver) output.push(bytes);
    } else {
      const end = Math.max(bytes.length - this.sought.length + 1, 0);
      output.push(this.content(bytes.subarray(0, end), false));
      this.held = bytes.subarray(end);
    }
    return output.length === 1 ? output[0]! : Buffer.concat(output);
  }

  private headers(bytes: Buffer): Buffer {
    const text = bytes.toString('latin1');
    const [disposition = '', type = ''] = [DISPOSITION, CONTENT_TYPE].map(
      (line) => line.exec(text)?.[0],
    );
    const name = NAME_WITH_BRACKETS.exec(disposition)?.[1];
    if (name && this.names.size < MAX_NAMES) this.names.add(Buffer.from(name, 'latin1').toString());
    if (/;\s*filename\*?=/i.test(disposition) || /application\/octet-stream/i.test(type))
      return bytes;

    const declared = otherCharsetOf(type);
    this.charset = readsAsUtf8(declared) ? undefined : declared;
    try {
      this.decoder = new TextDecoder(this.charset, { fatal: true });
    } catch {
      this.refuse('is not supported');
    }
    if (declared === undefined) return bytes;
    return Buffer.from(text.replace(CONTENT_TYPE, labelledUtf8), 'latin1');
  }

  private content(bytes: Buffer, isLast: boolean): Buffer {
    const { decoder } = this;
    if (decoder === undefined) return bytes;
    if (isLast) this.decoder = undefined;
    try {
      const text = decoder.decode(bytes, { stream: true }) + (isLast ? decoder.decode() : '');
      return this.charset === undefined ? bytes : Buffer.from(text);
    } catch {
      this.decoder = undefined;
      if (this.charset === undefined) this.hasOtherBytes = true;
      else this.refuse('does not fit its bytes');
      return bytes;
    }
  }

  private refuse(cause: string): void {
    this.problem ??= new UnsupportedBodyError(
      `A part of the body names the charset ${this.charset?.slice(0, 40)}, which ${cause}. ` +
        'Encode the part as UTF-8.',
    );
  }
}
