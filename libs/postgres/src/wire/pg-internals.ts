// What the gate knows of the inside of pg 8. test/postgres/gate.spec.ts fails when one of these
// assumptions does.
import type { EventEmitter } from 'node:events';

export interface QueryResult {
  command: string | null;
  rowCount: number | null;
  rows: unknown[];
  fields: unknown[];
}

export type Callback<Result> = (error: Error | null | undefined, result?: Result) => void;

export interface QueryConfig {
  readonly text?: string;
  readonly values?: unknown;
  readonly query_timeout?: number;
  readonly callback?: Callback<QueryResult>;
}

/** pg's protocol connection. */
export interface Protocol extends EventEmitter {
  readonly stream: { cork?(): void; uncork?(): void; destroy(): void };
  readonly submittedNamedStatements?: Record<string, string>;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
  query(text: string): void;
  parse(message: object): void;
  bind(message: object): void;
  describe(message: object): void;
  execute(message: object): void;
  close(message: object): void;
  sync(): void;
}

/** What pg's client takes in place of SQL: it writes its own messages, and is handed the answers. */
export interface Submittable {
  callback?: Callback<QueryResult> | undefined;
  submit(protocol: Protocol): unknown;
  handleRowDescription(message: unknown): void;
  handleDataRow(message: unknown): void;
  handlePortalSuspended(protocol: Protocol): void;
  handleEmptyQuery(protocol: Protocol): void;
  handleCommandComplete(message: unknown, protocol: Protocol): void;
  handleError(error: unknown, protocol: Protocol | undefined): void;
  handleReadyForQuery(protocol: Protocol): void;
}

export interface PgClient extends EventEmitter {
  readonly connection: Protocol;
  readonly host: string;
  readonly port: number;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  readonly processID: number;
  readonly secretKey: number;
  readonly _types: unknown;
  query(query: Submittable): unknown;
  release(error?: unknown): void;
}

export interface Pool extends EventEmitter {
  readonly options: { readonly max: number; readonly [option: string]: unknown };
  readonly Client: { readonly name: string; readonly prototype: object };
  readonly idleCount: number;
  readonly ending: boolean;
  readonly _pendingQueue?: unknown[];
  connect(callback?: (error: unknown, client?: unknown, release?: unknown) => void): unknown;
  query(text: string): Promise<QueryResult>;
}

/** Statements that go ahead of another, in its round trip. */
export interface Prelude {
  /** Without parameters, and each followed by a semicolon. */
  readonly script: string;
  readonly scriptLength: number;
  /** The same for the extended protocol, where `SET LOCAL` needs a `BEGIN`. */
  readonly statements: readonly { readonly text: string; readonly values: string[] }[];
}

interface PgQuery extends Submittable {
  text: string;
  name: string | undefined;
  query_timeout?: number | undefined;
  requiresPreparation(): boolean;
}

type QueryClass = new (config: unknown, values: unknown, prelude?: Prelude) => PgQuery;

const subclasses = new WeakMap<object, QueryClass>();

/** A query of the client's own copy of pg. Tracing sees its text, and the caller only its result. */
export function createQuery(
  client: PgClient,
  config: string | QueryConfig,
  values: unknown,
  prelude: Prelude | undefined,
): Submittable {
  const Base = (client.constructor as unknown as { Query: QueryClass }).Query;
  let Query = subclasses.get(Base);
  if (!Query) subclasses.set(Base, (Query = withPrelude(Base)));
  const query = prelude ? new Query(config, values, prelude) : new Base(config, values);
  if (typeof config !== 'string') query.query_timeout = config.query_timeout;
  return query;
}

function withPrelude(Base: QueryClass): QueryClass {
  return class Query extends Base {
    /** How many answers are still the prelude's. */
    #ahead = 0;
    #offset = 0;
    #name: string | undefined;
    readonly #prelude: Prelude;

    constructor(config: unknown, values: unknown, prelude?: Prelude) {
      super(config, values);
      this.#prelude = prelude!;
    }

    override submit(protocol: Protocol): unknown {
      const { script, scriptLength, statements } = this.#prelude;
      // pg refuses some queries without writing anything, and the prelude must then stay here too.
      const once = (send: (argument: never) => void) => (argument: never) => {
        if (this.#ahead === 0) {
          this.#ahead = statements.length;
          for (const { text, values } of statements) {
            protocol.parse({ text });
            protocol.bind({ values });
            protocol.execute({});
          }
        }
        send.call(protocol, argument);
      };
      if (typeof this.text === 'string' && !this.requiresPreparation()) {
        this.#ahead = scriptLength;
        this.#offset = script.length;
        return protocol.query(script + this.text);
      }
      const refusal = super.submit(
        Object.create(protocol, {
          parse: { value: once(Reflect.get(protocol, 'parse')) },
          bind: { value: once(Reflect.get(protocol, 'bind')) },
        }) as Protocol,
      );
      // The client would take the prelude's ParseComplete for that of a named statement.
      if (this.#ahead > 0) [this.#name, this.name] = [this.name, undefined];
      return refusal;
    }

    override handleRowDescription(message: unknown): void {
      if (this.#ahead === 0) super.handleRowDescription(message);
    }

    override handleDataRow(message: unknown): void {
      if (this.#ahead === 0) super.handleDataRow(message);
    }

    override handleCommandComplete(message: unknown, protocol: Protocol): void {
      if (this.#ahead === 0) super.handleCommandComplete(message, protocol);
      else if (--this.#ahead === 0) this.name ??= this.#name;
    }

    override handleError(error: unknown, protocol: Protocol | undefined): void {
      if (this.#name && !this.name) delete protocol?.submittedNamedStatements?.[this.#name];
      const located = error as { position?: string };
      if (Number(located.position) > this.#offset) {
        located.position = String(Number(located.position) - this.#offset);
      }
      super.handleError(error, protocol);
    }
  };
}

export function isSubmittable(query: unknown): query is Submittable {
  return typeof (query as Partial<Submittable>).submit === 'function';
}

/** After `query_timeout`, pg stops waiting, but the statement goes on. */
export function isReadTimeout(error: unknown): boolean {
  return (error as Error | undefined)?.message === 'Query read timeout';
}

/** Whether the pool's clients speak the protocol in JavaScript, which `pg-native`'s do not. */
export function speaksProtocol(pool: Pool): boolean {
  return 'getStartupConf' in pool.Client.prototype;
}

/** Moves the request that `connect` has just queued to the front. */
export function serveLastFirst({ _pendingQueue: queue }: Pool): void {
  if (queue && queue.length > 1) queue.unshift(queue.pop());
}

/**
 * Sends the protocol's cancel request, which also works behind PgBouncer. It resolves when the
 * server has hung up, since the request can then hit no later statement.
 */
export function requestCancel(client: PgClient, pool: Pool, giveUp: AbortSignal): Promise<void> {
  const { host, port, ssl, sslNegotiation, processID, secretKey } = client;
  const Connection = client.connection.constructor as new (options: object) => Protocol;
  const protocol = new Connection({ ssl, sslNegotiation, stream: pool.options.stream });
  return new Promise((resolve) => {
    giveUp.addEventListener('abort', () => protocol.stream.destroy());
    protocol.on('error', () => resolve()).on('end', resolve);
    protocol.on(ssl ? 'sslconnect' : 'connect', () => protocol.cancel(processID, secretKey));
    if (ssl && sslNegotiation !== 'direct') protocol.on('connect', () => protocol.requestSsl());
    if (host.startsWith('/')) protocol.connect(`${host}/.s.PGSQL.${port}`);
    else protocol.connect(port, host);
  });
}
