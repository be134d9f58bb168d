import { Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer, Reflector } from '@nestjs/core';
import { Clock } from '../running/clock.js';
import { StartupError } from '../running/settings.js';
import { checkServices } from './check-services.js';
import { Service, type ServiceDefinition } from './service.js';

/** The definitions of the loaded feature modules. It stops start-up when they do not fit together. */
@Injectable()
export class ServiceRegistry implements OnModuleInit {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly reflector: Reflector,
    private readonly clock: Clock,
  ) {}

  all(): ServiceDefinition[] {
    const types = new Set([...this.modules.values()].map(({ metatype }) => metatype));
    return [...types].flatMap((type) => this.reflector.get(Service, type) ?? []);
  }

  onModuleInit(): void {
    const today = this.clock.now().toISOString().slice(0, 10);
    const { problems, warnings } = checkServices(this.all(), today);
    if (problems.length > 0) throw new StartupError(problems.join('\n'));
    for (const warning of warnings) Logger.warn(warning, 'Services');
  }
}
