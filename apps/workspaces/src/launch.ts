import { join } from 'node:path';
import type { INestApplicationContext, LogLevel } from '@nestjs/common';
import type { DynamicModule } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { AppModule } from './app.module.js';
import { migrate, withStartupLock } from './database/migrate.js';
import { demoOperatorToken } from './features/demo/demo-files.js';
import { serveSwagger } from './platform/openapi/swagger.js';
import { Clock } from './platform/running/clock.js';
import { type GivenSettings, Settings, StartupError } from './platform/running/settings.js';
import { Seeders } from './platform/seeding/seeding.module.js';

export interface RunningApp {
  nest: INestApplicationContext;
  settings: Settings;
  /** A worker has none. */
  url: string | undefined;
  /** Finishes the requests and jobs under way, then stops the embedded database. */
  stop(): Promise<void>;
}

const LOG_LEVELS: Record<Settings['logLevel'], LogLevel[]> = {
  log: ['log', 'warn', 'error', 'fatal'],
  warn: ['warn', 'error', 'fatal'],
  error: ['error', 'fatal'],
  silent: [],
};

/** Starts the database if there is none, migrates, seeds, and serves what `settings.role` says. */
export async function launch(given: GivenSettings, clock = new Clock()): Promise<RunningApp> {
  const database = await openDatabase(given);
  let nest: INestApplicationContext | undefined;
  const stop = async (): Promise<void> => {
    try {
      await nest?.close();
    } finally {
      await database.stop();
    }
  };

  try {
    return await withStartupLock(database.url, async () => {
      await migrate(database.url);
      const operatorToken =
        given.operatorToken ??
        (given.demoData ? await demoOperatorToken(given.dataDir) : undefined);
      const settings = { ...given, databaseUrl: database.url, operatorToken };
      const module = AppModule.for(settings, clock);
      const levels = LOG_LEVELS[settings.logLevel];
      // Start-up would log a line for every module, route and seeded row.
      const options = { logger: levels.filter((level) => level !== 'log'), abortOnError: false };

      const web = settings.role === 'worker' ? undefined : await createWeb(module, options);
      nest = web ?? (await NestFactory.createApplicationContext(module, options));
      await nest.init();
      await nest.get(Seeders).run(settings);
      const url = web && (await listen(web, settings));
      nest.useLogger(levels);
      return { nest, settings, url, stop };
    });
  } catch (error) {
    await stop().catch(() => undefined);
    throw error;
  }
}

async function openDatabase({
  databaseUrl,
  dataDir,
}: GivenSettings): Promise<{ url: string; stop(): Promise<void> }> {
  if (databaseUrl !== undefined) return { url: databaseUrl, stop: () => Promise.resolve() };
  const { startEmbeddedPostgres } = await import('./database/embedded-postgres.js');
  return startEmbeddedPostgres({ directory: join(dataDir, 'postgres') });
}

async function createWeb(module: DynamicModule, options: object): Promise<NestExpressApplication> {
  const app = await NestFactory.create<NestExpressApplication>(module, {
    ...options,
    return503OnClosing: true,
  });
  app.disable('x-powered-by');
  app.useBodyParser('json', { limit: '1mb' });
  serveSwagger(app);
  return app;
}

async function listen(app: NestExpressApplication, { host, port }: Settings): Promise<string> {
  await app.listen(port, host).catch((error: NodeJS.ErrnoException) => {
    throw new StartupError(`Cannot listen on ${host}:${port} (${error.code}). Set PORT or HOST.`);
  });
  return app.getUrl();
}
