import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { UnsupportedBodyError } from './errors.js';

const CHARSET = /;\s*charset="?([^\s";]+)"?/i;
const READS_AS_UTF8 = /^(?:utf-?8|(?:us-)?ascii)$/i;
const HIGH_ESCAPE = /%[89a-f]/i;
const NOTHING = Buffer.alloc(0);

/** The charset of a `Content-Type`, unless it is plain `utf-8`. */
export function otherCharsetOf(contentType: string): string | undefined {
  const charset = CHARSET.exec(contentType)?.[1]?.toLowerCase();
  return charset === 'utf-8' ? undefined : charset;
}

export function readsAsUtf8(charset: string | undefined): boolean {
  return charset === undefined || READS_AS_UTF8.test(charset);
}

export function labelledUtf8(contentType: string): string {
  return contentType.replace(CHARSET, '; charset=utf-8');
}

/** Whether the escapes of a query or form, such as `%C3%A9`, spell UTF-8. */
export function escapesAreUtf8(text: string): boolean {
  return !HIGH_ESCAPE.test(text) || isUtf8(unescapeBytes(text));
}

/** Why a body that claims no other charset cannot be read, if it cannot. */
export function utf8Problem(bytes: Buffer, isForm: boolean): UnsupportedBodyError | undefined {
  const wide = wideEncodingOf(bytes);
  if (wide !== undefined) {
    const orDeclare = wide.includes('16') ? `, or add "; charset=${wide}" to its Content-Type` : '';
    return new UnsupportedBodyError(
      `The body is ${wide.toUpperCase()}, not UTF-8. Encode it as UTF-8${orDeclare}.`,
    );
  }
  const isValid = isForm ? isUtf8(unescapeBytes(bytes.toString('latin1'))) : isUtf8(bytes);
  if (isValid) return undefined;
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  return isGzip ? new UnsupportedBodyError('The body is compressed. Send it as it is.') : notUtf8();
}

export function notUtf8(): UnsupportedBodyError {
  return new UnsupportedBodyError(
    'The body is not valid UTF-8. Encode it as UTF-8, or name its encoding in the Content-Type, ' +
      'as in "; charset=windows-1252".',
  );
}

/** JSON and forms start with an ASCII character, so zero bytes give these away when no mark does. */
function wideEncodingOf(bytes: Buffer): string | undefined {
  const [first, second, third, fourth] = [bytes[0], bytes[1], bytes[2], bytes[3]];
  if (first === 0 && second === 0) return 'utf-32be';
  if (second === 0 || (first === 0xff && second === 0xfe)) {
    return third === 0 && fourth === 0 ? 'utf-32le' : 'utf-16le';
  }
  return first === 0 || (first === 0xfe && second === 0xff) ? 'utf-16be' : undefined;
}

/** Takes one byte a character, as Latin-1 does. */
function unescapeBytes(text: string): Buffer {
  const byte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(text.replace(/%([\da-f]{2})/gi, byte), 'latin1');
}

/** Turns a body in a declared charset into UTF-8, chunk by chunk. Throws `UnsupportedBodyError`. */
export class Transcoder {
  private decoder: TextDecoder | undefined;
  /** Too few bytes to show the byte order, or the start of an escape. */
  private held: Buffer = NOTHING;

  constructor(
    private readonly charset: string,
    private readonly isForm: boolean,
  ) {}

  /** Call it with no chunk at the end of the body. */
  convert(chunk?: Buffer): Buffer {
    const isLast = chunk === undefined;
    let bytes = Buffer.concat([this.held, chunk ?? NOTHING]);
    this.held = bytes;
    if (this.decoder === undefined && bytes.length < (isLast ? 1 : 4)) return NOTHING;
    const decoder = (this.decoder ??= this.decoderFor(bytes));
    // In a form that is UTF-16 as a whole, escapes can only be UTF-8's, and are left to the parser.
    const hasEscapes = this.isForm && !decoder.encoding.startsWith('utf-16');
    const open = hasEscapes && !isLast ? bytes.subarray(-2).lastIndexOf('%') : -1;
    const end = open < 0 ? bytes.length : Math.max(bytes.length - 2, 0) + open;
    [bytes, this.held] = [bytes.subarray(0, end), bytes.subarray(end)];
    // Without `stream`, some versions of Node read Windows-1252 as Latin-1, and lose the euro sign.
    const decode = (part: Buffer): string => decoder.decode(part, { stream: true });
    try {
      const text = hasEscapes ? convertForm(bytes, decode) : decode(bytes);
      return Buffer.from(isLast ? text + decoder.decode() : text);
    } catch {
      throw this.mismatch();
    }
  }

  private decoderFor(start: Buffer): TextDecoder {
    let decoder: TextDecoder;
    try {
      decoder = new TextDecoder(this.charset, { fatal: true });
    } catch {
      throw new UnsupportedBodyError(
        `The charset ${this.charset.slice(0, 40)} is not supported. Encode the body as UTF-8.`,
      );
    }
    const wide = wideEncodingOf(start);
    if (wide?.startsWith('utf-32') || decoder.encoding.startsWith('utf-16') !== Boolean(wide)) {
      throw this.mismatch();
    }
    return wide === undefined ? decoder : new TextDecoder(wide, { fatal: true });
  }

  private mismatch(): UnsupportedBodyError {
    return new UnsupportedBodyError(
      `The body is not valid ${this.charset}, which its Content-Type names. ` +
        'Correct the charset, or encode the body as UTF-8.',
    );
  }
}

function convertForm(bytes: Buffer, decode: (part: Buffer) => string): string {
  return bytes.toString('latin1').replace(/[&=+]|[^&=+]+/g, (piece) => {
    const sent = unescapeBytes(piece);
    const text = decode(sent);
    // ASCII stays as it was sent, byte for byte, for whoever checks a signature.
    const isSame = Buffer.from(text).equals(sent);
    return isSame ? piece : text.replace(/[%&=+]/g, (sign) => encodeURIComponent(sign));
  });
}
