/** Where a command reads and writes. */
export interface Streams {
  cwd: string;
  stdin(): AsyncIterable<Uint8Array>;
  out(text: string): void;
  err(text: string): void;
  colour: boolean;
}

const STYLES = { bold: [1, 22], dim: [2, 22], cyan: [36, 39] } as const;

/** Keeps text from data, such as a job's error, on one line and from steering the terminal. */
export function printable(text: string): string {
  return text.replace(/\s*[\n\r]\s*/g, ' ').replace(/\p{Cc}/gu, ' ');
}

/** Formats a command's output. */
export class Terminal {
  constructor(readonly streams: Streams) {}

  line(text = ''): void {
    this.streams.out(`${text}\n`);
  }

  heading(text: string): void {
    this.line(this.styled('bold', printable(text)));
  }

  /** For people, not for the program that reads the result. */
  note(text: string): void {
    this.streams.err(`${printable(text)}\n`);
  }

  json(value: unknown, indent = 2): void {
    this.line(JSON.stringify(value, asJson, indent) ?? 'null');
  }

  table(header: readonly string[] | undefined, rows: readonly (readonly string[])[]): void {
    const lines = (header ? [header, ...rows] : rows).map((row) => row.map(printable));
    const widths: number[] = [];
    for (const row of lines) {
      row.forEach(
        (cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(cell))),
      );
    }
    for (const [index, row] of lines.entries()) {
      const isHeader = header && index === 0;
      const cells = row.map((cell, column) => {
        const style = isHeader ? 'dim' : column === 0 && 'cyan';
        return (
          (style ? this.styled(style, cell) : cell) + ' '.repeat(widths[column]! - widthOf(cell))
        );
      });
      this.line(`  ${cells.join('  ')}`.trimEnd());
    }
  }

  private styled(style: keyof typeof STYLES, text: string): string {
    const [on, off] = STYLES[style];
    return this.streams.colour ? `\u001b[${on}m${text}\u001b[${off}m` : text;
  }
}

const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}]/gu;

function widthOf(text: string): number {
  return Array.from(text.replace(/\p{M}/gu, '').replace(WIDE, '  ')).length;
}

/** JSON.stringify would throw on the first of these, and print the others as `{}`. */
export function asJson(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Set) return [...value];
  if (!(value instanceof Map)) return value;
  return [...value.keys()].every((key) => typeof key === 'string')
    ? Object.fromEntries(value)
    : [...value];
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
