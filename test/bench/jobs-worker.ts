// One worker process of jobs.bench.ts, with the default options. Each job takes 20 ms.
import 'reflect-metadata';
import { setTimeout as delay } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CommandHandler, MessageName } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';

@MessageName('bench.work')
class Work {}

@CommandHandler(Work)
class WorkHandler {
  handle(): Promise<void> {
    return delay(20);
  }
}

@Module({
  imports: [JobsModule.forRoot({ connectionString: process.argv[2] })],
  providers: [WorkHandler],
})
class AppModule {}

await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
process.send!('ready');
