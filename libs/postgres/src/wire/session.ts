import type { Prelude } from './pg-internals.js';

type Settings = Readonly<Record<string, string>>;

/** PostgreSQL cuts a longer name in `SET`, but not in `set_config()`. */
const LONGEST_NAME = 63;

/** The PostgreSQL settings, the role among them, under which a scope's statements run. */
export class Session {
  readonly key: string;
  private alone: Prelude | undefined;

  constructor(
    readonly settings: Settings,
    readonly hasTenant: boolean,
  ) {
    this.key = JSON.stringify(settings);
  }

  /** "none" is the login role. */
  get isOwner(): boolean {
    return this.settings.role === 'none';
  }

  /** For a statement outside a transaction: the two share an implicit one, so nothing stays set. */
  get prelude(): Prelude | undefined {
    return this.isOwner ? undefined : (this.alone ??= preludeOf([], this.settings));
  }

  /** The settings that replace `previous`, or none if they are in force. */
  after(previous: Session | undefined): Settings | undefined {
    if (!previous) return this.isOwner ? undefined : this.settings;
    if (previous.key === this.key) return undefined;
    const cleared = Object.fromEntries(Object.keys(previous.settings).map((name) => [name, '']));
    return { ...cleared, ...this.settings };
  }

  /** Stands for this session once a statement may have changed it. */
  get inDoubt(): Session {
    return new Session({ ...this.settings, role: '' }, this.hasTenant);
  }
}

export function preludeOf(commands: readonly string[], settings?: Settings): Prelude | undefined {
  if (commands.length === 0 && !settings) return undefined;
  const entries = Object.entries(settings ?? {});
  let script = '';
  for (const command of commands) script += `${command}; `;
  for (const [name, value] of entries) {
    script +=
      name.length > LONGEST_NAME
        ? `select set_config('${name}', ${quoteText(value)}, true); `
        : `set local "${name}" = ${quoteText(value)}; `;
  }
  return {
    script,
    scriptLength: commands.length + entries.length,
    get statements() {
      const statements = commands.map((text) => ({ text, values: [] as string[] }));
      if (entries.length === 0) return statements;
      const calls = entries.map(([name], index) => `set_config('${name}', $${index + 1}, true)`);
      const values = entries.map(([, value]) => value);
      return [...statements, { text: `select ${calls.join(', ')}`, values }];
    },
  };
}

/** Reads the same whatever `standard_conforming_strings` is. */
export function quoteText(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}
