// A worker that prints each job as it starts, and is killed by the one that an argument names.
import 'reflect-metadata';
import { writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CommandHandler, MessageName } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';

const [connectionString, schema, fatal, when] = process.argv.slice(2);

@MessageName('quick')
class Quick {
  value!: number;
}

@CommandHandler(Quick)
class QuickHandler {
  async handle({ value }: Quick): Promise<void> {
    writeSync(1, `${value}\n`);
    if (value !== Number(fatal)) return;
    if (when === 'after a wait') await delay(5);
    process.kill(process.pid, 'SIGKILL');
  }
}

@Module({
  imports: [JobsModule.forRoot({ connectionString, schema, pgBoss: { application_name: schema } })],
  providers: [QuickHandler],
})
class AppModule {}

await NestFactory.createApplicationContext(AppModule, { logger: false });
