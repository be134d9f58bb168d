import { Injectable, Module } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, Reflector } from '@nestjs/core';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MediatorContext,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Settings, StartupError } from '../running/settings.js';
import { OperatorOnly } from '../security/callers.js';
import { orderSeeders } from './order-seeders.js';
import { Seeder, type SeederOptions, type Seeds } from './seeder.js';

/** Running a seeder as a command gives it a transaction, a flush and a line in the log. */
class RunSeeder extends Command<void> {
  constructor(readonly seeder: Seeds) {
    super();
  }
}

@CommandHandler(RunSeeder)
@OperatorOnly()
@WithoutTenant()
class RunSeederHandler implements Handler<RunSeeder> {
  handle({ seeder }: RunSeeder): Promise<void> {
    return seeder.run();
  }
}

@Injectable()
export class Seeders {
  constructor(
    private readonly discovery: DiscoveryService,
    private readonly reflector: Reflector,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  /** Runs the seeders in order, and resolves to their names. */
  async run({
    demoData,
    skipSeeders,
  }: Pick<Settings, 'demoData' | 'skipSeeders'>): Promise<string[]> {
    const all = orderSeeders(this.discover());
    const names = all.map(({ name }) => name);
    const unknown = skipSeeders.find((name) => !names.includes(name));
    if (unknown !== undefined) {
      throw new StartupError(`SKIP_SEEDERS has ${unknown}, which is none of: ${names.join(', ')}.`);
    }
    const chosen = all.filter(
      ({ name, demo }) => (demoData || !demo) && !skipSeeders.includes(name),
    );
    for (const { seeder } of chosen) {
      await this.context.run({ principal: SYSTEM_PRINCIPAL }, () =>
        this.mediator.send(new RunSeeder(seeder)),
      );
    }
    return chosen.map(({ name }) => name);
  }

  private discover(): (SeederOptions & { seeder: Seeds })[] {
    return this.discovery.getProviders().flatMap(({ metatype, instance }) => {
      const options = metatype && this.reflector.get(Seeder, metatype);
      return options ? [{ ...options, seeder: instance as Seeds }] : [];
    });
  }
}

@Module({ imports: [DiscoveryModule], providers: [RunSeederHandler, Seeders] })
export class SeedingModule {}
