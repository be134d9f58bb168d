import { Inject, Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { MediatorConfigurationError, SqlDatabase } from 'nestjs-mediator';
import { Gate } from './gate/gate.js';
import { DATABASE_OPTIONS, type DatabaseOptions } from './options.js';
import { Orms } from './orms/orms.js';
import { levelsIn, nameOf, readRelations, readRole, type Relation } from './tenancy/catalog.js';
import {
  type DeclaredTable,
  isScoped,
  roleProblem,
  scopedTableProblems,
  unprotected,
} from './tenancy/findings.js';
import { LEVEL_NAME } from './tenancy/policies.js';
import { Scopes } from './tenancy/scopes.js';
import { Places } from './transactions/places.js';
import { sqlState } from './wire/sql-state.js';

/** What the module that stands on the gate knows of its app. */
export interface Declarations {
  readonly module: string;
  /** Where the connection is set, for the error when there is none. */
  readonly setting: string;
  /** By quoted name. An ORM that declares tables is told of other unprotected ones by a warning. */
  readonly tables?: ReadonlyMap<string, DeclaredTable>;
  readonly problems?: readonly string[];
}

export const DECLARATIONS = Symbol('Declarations');

/** Stops an app whose database would not keep tenants apart, or whose pool skips the gate. */
@Injectable()
export class StartUp implements OnApplicationBootstrap {
  private readonly logger = new Logger('Postgres');

  constructor(
    @Inject(SqlDatabase) private readonly database: SqlDatabase,
    @Inject(Gate) private readonly gate: Gate,
    @Inject(Places) private readonly places: Places,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Orms) private readonly orms: Orms,
    @Inject(DATABASE_OPTIONS) private readonly options: DatabaseOptions,
    @Inject(DECLARATIONS) private readonly declarations: Declarations,
  ) {}

  // Late, so that migrations which run in onModuleInit come first.
  async onApplicationBootstrap(): Promise<void> {
    const problems = await this.findProblems().catch((error: unknown) => {
      const { module, setting } = this.declarations;
      const { message, code } = error as NodeJS.ErrnoException;
      // These classes are about connecting, logging in and the database's name.
      if (!/^(08|28|3D|53|57)/.test(sqlState(error) ?? '08')) throw error;
      const problem = `${module} cannot reach the database: ${message || code}. Check ${setting}.`;
      throw Object.assign(new MediatorConfigurationError([problem]), { cause: error });
    });
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
    this.gate.hasStarted = true;
  }

  private async findProblems(): Promise<string[]> {
    const role = this.options.rowLevelSecurity?.role;
    const problems = [...(this.declarations.problems ?? [])];
    if (role && problems.length === 0) problems.push(...(await this.securityProblems(role)));
    // An app on MikroORM may start while its database is down, unless it has policies to check.
    if (problems.length > 0 || (!role && this.declarations.tables)) return problems;
    return [...(await this.prove(role)), ...(await this.orms.problems())];
  }

  private async securityProblems(role: string): Promise<string[]> {
    const problem = roleProblem(role, await readRole(this.database, role));
    if (problem) return [problem];

    const { tables } = this.declarations;
    const relations = await readRelations(this.database, role, [...(tables?.keys() ?? [])]);
    const levels = relations.flatMap(levelsIn).filter((level) => LEVEL_NAME.test(level));
    if (levels.length > 0) this.scopes.addLevels(levels);

    const declared = ({ asked }: Relation): DeclaredTable | undefined => tables?.get(asked ?? '');
    const except = new Set(this.options.rowLevelSecurity!.except);
    const counts = ({ schema, table }: Relation): boolean =>
      !except.has(table) && !except.has(`${schema}.${table}`);
    // A scoped table that is out of the role's reach may be another app's.
    const anyInReach = relations.some((each) => each.reachable && isScoped(each));
    const scoped = relations.filter((each) =>
      declared(each)?.levels.length
        ? true
        : !tables && isScoped(each) && counts(each) && (each.reachable || !anyInReach),
    );
    const problems = scoped.flatMap((each) => scopedTableProblems(role, each, declared(each)));

    for (const [relation, text] of unprotected(relations)) {
      if (!counts(relation) || declared(relation)) continue;
      if (tables) this.logger.warn(text);
      else problems.push(text);
    }
    const foreign = scoped.find(({ loginExempt }) => !loginExempt);
    if (foreign && problems.length === 0) {
      this.logger.warn(
        `The policies of ${nameOf(foreign)} also hold for the database user, so acrossTenants() will fail on it. ` +
          "Log in as the table's owner, or give the user BYPASSRLS.",
      );
    }
    return problems;
  }

  /** Sends real statements the way that an ORM does, through the pool's public methods. */
  private async prove(role: string | undefined): Promise<string[]> {
    const { gate, places } = this;
    const { module } = this.declarations;
    const read = async (pool = gate.primary.pool): Promise<{ role: string; mark: string }> => {
      const sql =
        "select current_user::text as role, current_setting('mediator.mark', true) as mark";
      return (await pool.query(sql)).rows[0] as { role: string; mark: string };
    };
    const problems: string[] = [];
    const transaction = gate.open(undefined, '');
    try {
      const { mark } = await places.enter(transaction, async () => {
        await gate.primary.pool.query("select set_config('mediator.mark', 'set', true)");
        return read();
      });
      if (mark !== 'set') {
        problems.push(
          `Two statements on ${module}'s pool did not share their transaction. Pass a pg.Pool whose query() and connect() nothing else replaces.`,
        );
      }
    } finally {
      await transaction.rollback();
    }
    for (const { pool } of role ? [gate.primary, ...gate.replicas] : []) {
      const found = await places
        .visit(places.create(undefined, { inDispatch: true }), () => read(pool))
        // A replica may be down for now. It is behind the same gate when it is back.
        .catch((error: unknown) => (pool === gate.primary.pool ? Promise.reject(error) : { role }));
      if (found.role === role) continue;
      problems.push(
        `A statement on ${module}'s pool ran as "${found.role}", not as "${role}". Pass a pg.Pool whose query() and connect() nothing else replaces.`,
      );
    }
    return problems;
  }
}
