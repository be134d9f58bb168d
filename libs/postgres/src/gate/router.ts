import { explainRefusal } from '../tenancy/policy-errors.js';
import { followByHand, followCallers } from '../transactions/by-hand.js';
import type { Caller, Send, Transaction } from '../transactions/transaction.js';
import type { Connection, Statement } from '../wire/connection.js';
import type { QueryResult } from '../wire/pg-internals.js';
import { leavesOpen, type Meaning, meaningOf } from '../wire/read-sql.js';
import { kyselysBegin } from './begin-internals.js';
import type { Desk } from './desk.js';
import { OrmTransactions } from './orm-transactions.js';
import type { OwnConnection } from './own-connection.js';

/** Runs several exchanges with the server as one caller, in one transaction. */
export type Exchange = <Result>(send: Send<Result>) => Promise<Result>;

const SESSION_LOCK = /advisory_lock/i;
const WRITES = /^(INSERT|UPDATE|DELETE|MERGE|CALL|DO)$/;

/** Decides where each of one client's statements runs, at the moment that it is sent. */
export class Router {
  private readonly transactions: OrmTransactions;

  constructor(
    private readonly desk: Desk,
    private readonly own: OwnConnection,
    private readonly release: () => void,
  ) {
    this.transactions = new OrmTransactions(desk, own);
  }

  get hadTransaction(): boolean {
    return this.transactions.hasBegun;
  }

  private get caller(): Caller {
    const { caller } = this.desk;
    caller.client = this.own;
    return caller;
  }

  get connection(): Connection | undefined {
    const transaction = this.transactions.target;
    return transaction ? transaction.line.connection : this.own.connection;
  }

  run(statement: Statement): Promise<QueryResult> {
    const { config } = statement;
    const text = typeof config === 'string' ? config : config.text;
    const meaning = meaningOf(text);
    if (!leavesOpen(meaning) || this.desk.places.awaitsBegin) {
      return this.send(statement, text, meaning);
    }
    const isBegin = meaning.kind === 'begin';
    const kysely = isBegin && kyselysBegin();
    const send = async (): Promise<QueryResult> => {
      if (isBegin) this.inspectBegin(config);
      return this.send(statement, text, meaning);
    };
    return kysely ? followCallers(send, kysely === 'callback') : followByHand(send);
  }

  /** For work of more than one round trip. With no transaction around it, it gets its own. */
  async converse<Result>(work: (exchange: Exchange) => Promise<Result>): Promise<Result> {
    const { desk, own, caller } = this;
    const within = (transaction: Transaction): Promise<Result> =>
      work((send) =>
        transaction.run(caller, send).catch((error: unknown) => {
          throw explainRefusal(error, caller.session);
        }),
      );
    const { target } = this.transactions;
    if (target) return within(this.use(target));
    return own.inOrder(async () => {
      const source = { ...own.asSource, acquire: own.get.bind(own) };
      const transaction = desk.open(undefined, '', source);
      try {
        const result = await within(transaction);
        await transaction.commit();
        return result;
      } finally {
        await transaction.rollback();
      }
    });
  }

  close(error: unknown): void {
    this.transactions.abandon();
    this.own.close(error);
  }

  private inspectBegin(config: unknown): void {
    try {
      this.desk.inspectBegin?.(config);
    } catch (error) {
      // Drizzle never releases a client whose BEGIN has failed.
      this.release();
      throw error;
    }
  }

  private async send(statement: Statement, text = '', meaning: Meaning): Promise<QueryResult> {
    this.desk.inspect?.(statement.config);
    const line = SESSION_LOCK.test(text) && this.transactions.target?.line;
    if (line) line.hasSessionLock = true;
    const { caller } = this;
    try {
      return await this.route(statement, meaning, caller);
    } catch (error) {
      throw explainRefusal(error, caller.session);
    }
  }

  private route(statement: Statement, meaning: Meaning, caller: Caller): Promise<QueryResult> {
    const { transactions } = this;
    const { target } = transactions;
    const send: Send<QueryResult> = (connection, prelude, signal) =>
      connection.send(statement, prelude, signal);
    const isFree = !target && (caller.session?.isOwner ?? true);

    if (meaning.kind === 'script' && (!isFree || leavesOpen(meaning))) {
      return this.runEach(statement, meaning.statements);
    }
    if (meaning.kind === 'listen') return this.alone(caller, send);
    if (meaning.kind === 'routine' && !target && !isFree) {
      return this.converse((exchange) => exchange(send));
    }
    const controlled =
      meaning.kind === 'plain' ? undefined : transactions.control(meaning, caller, send);
    return controlled ?? (target ? this.use(target).run(caller, send) : this.alone(caller, send));
  }

  private use(transaction: Transaction): Transaction {
    const member = this.desk.places.current?.member;
    if (member) member.hasRunStatement = true;
    transaction.line.asked = this.own.supply;
    return transaction;
  }

  private alone({ session, signal }: Caller, send: Send<QueryResult>): Promise<QueryResult> {
    const { own, desk } = this;
    return own.inOrder(async () => {
      if (signal?.aborted) own.isSpoiled = own.hasState;
      signal?.throwIfAborted();
      const connection = await own.get(signal);
      own.hasState = true;
      const result = await send(connection, session?.prelude, signal);
      if (WRITES.test(result.command ?? '')) desk.places.writes.any = true;
      return result;
    });
  }

  // In one message, what follows a COMMIT would run with no role and in no transaction.
  private async runEach(script: Statement, texts: readonly string[]): Promise<QueryResult> {
    const options = typeof script.config === 'string' ? {} : script.config;
    const results: QueryResult[] = [];
    for (const text of texts) {
      results.push(await this.run({ config: { ...options, text }, values: script.values }));
    }
    return results as unknown as QueryResult;
  }
}
