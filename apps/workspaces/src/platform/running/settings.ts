import { resolve } from 'node:path';
import { z } from 'zod';

const flag = z.stringbool('must be true or false');
const whole = (min: number, max: number): z.ZodType<number> => {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.coerce.number(error).int(error).min(min, error).max(max, error);
};

const Environment = z.object({
  ROLE: z.enum(['web', 'worker', 'all'], 'must be web, worker or all').default('all'),
  HOST: z.string().default('127.0.0.1'),
  PORT: whole(0, 65_535).default(3000),
  DATA_DIR: z.string().default('.data'),
  DATABASE_URL: z
    .string()
    .regex(/^postgres(ql)?:\/\//, 'must start with postgresql://')
    .optional(),
  DATABASE_POOL_SIZE: whole(1, 1000).default(10),
  DEMO_DATA: flag.optional(),
  SKIP_SEEDERS: z.string().default(''),
  OPERATOR_TOKEN: z
    .string()
    .regex(/^[\x21-\x7e]{32,256}$/, 'must be 32 to 256 ASCII characters, with no spaces')
    .optional(),
  SMTP_URL: z.url({ protocol: /^smtps?$/, error: 'must be an smtp:// or smtps:// URL' }).optional(),
  MAIL_FROM: z.string().default('Workspaces <no-reply@workspaces.example>'),
  WEBHOOKS_ALLOW_PRIVATE: flag.default(false),
  LOG_LEVEL: z
    .enum(['log', 'warn', 'error', 'silent'], 'must be log, warn, error or silent')
    .default('log'),
});

/** What the environment says, checked once. Inject it instead of reading `process.env`. */
export abstract class Settings {
  abstract readonly role: 'web' | 'worker' | 'all';
  abstract readonly host: string;
  abstract readonly port: number;
  abstract readonly dataDir: string;
  abstract readonly databaseUrl: string;
  abstract readonly poolSize: number;
  abstract readonly demoData: boolean;
  abstract readonly skipSeeders: readonly string[];
  /** With none, nobody can call the operator's routes. */
  abstract readonly operatorToken: string | undefined;
  /** With none, mail is written to files in `dataDir`. */
  abstract readonly smtpUrl: string | undefined;
  abstract readonly mailFrom: string;
  abstract readonly allowPrivateWebhooks: boolean;
  abstract readonly logLevel: 'log' | 'warn' | 'error' | 'silent';
}

/** A mistake in how the app was started. Its message is all that the user needs to see. */
export class StartupError extends Error {}

/** The settings before an embedded database has filled in a missing `databaseUrl`. */
export type GivenSettings = Omit<Settings, 'databaseUrl'> & { databaseUrl: string | undefined };

/** Reads the settings, or throws an error that names each bad variable. An empty one is unset. */
export function readSettings(environment: NodeJS.ProcessEnv): GivenSettings {
  const set = Object.entries(environment).filter(([, value]) => value !== '');
  const { data: env, error } = Environment.safeParse(Object.fromEntries(set));
  if (error) {
    const problems = error.issues.map(({ path, message }) => `${path.join('.')} ${message}.`);
    throw new StartupError([...new Set(problems)].join('\n'));
  }
  return {
    role: env.ROLE,
    host: env.HOST,
    port: env.PORT,
    dataDir: resolve(env.DATA_DIR),
    databaseUrl: env.DATABASE_URL,
    poolSize: env.DATABASE_POOL_SIZE,
    demoData: env.DEMO_DATA ?? env.DATABASE_URL === undefined,
    skipSeeders: env.SKIP_SEEDERS.split(/[\s,]+/).filter(Boolean),
    operatorToken: env.OPERATOR_TOKEN,
    smtpUrl: env.SMTP_URL,
    mailFrom: env.MAIL_FROM,
    allowPrivateWebhooks: env.WEBHOOKS_ALLOW_PRIVATE,
    logLevel: env.LOG_LEVEL,
  };
}
