import { Get, Logger, ServiceUnavailableException } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { ApiProperty, ApiResponse } from '@nestjs/swagger';
import { HealthIndicatorService } from '@nestjs/terminus';
import {
  AllowAnonymous,
  type Handler,
  Mediator,
  Query,
  QueryHandler,
  SkipGlobalPipelines,
} from 'nestjs-mediator';
import { Name } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Operation } from '../openapi/operation.js';
import { Public } from '../security/public.js';
import { ServiceRegistry } from './service-registry.js';
import type { ServiceDefinition } from './service.js';

/** From best to worst. */
const STATUSES = ['healthy', 'degraded', 'unhealthy'] as const;
type Status = (typeof STATUSES)[number];
const STATUS_OF = { up: 'healthy', degraded: 'degraded', down: 'unhealthy' } as const;

export class ServiceHealthView {
  @ApiProperty() code!: string;
  @ApiProperty() name!: string;
  @ApiProperty() version!: string;
  @ApiProperty({ enum: STATUSES }) status!: Status;
  @ApiProperty({ description: 'In milliseconds.' }) responseTime!: number;
}

export class HealthView {
  @ApiProperty({ enum: STATUSES, description: "The worst of the services'." }) status!: Status;
  @ApiProperty({ type: [ServiceHealthView] }) services!: ServiceHealthView[];
}

export class CheckHealth extends Query<HealthView> {}

@QueryHandler(CheckHealth)
@AllowAnonymous()
@WithoutTenant()
@SkipGlobalPipelines()
export class CheckHealthHandler implements Handler<CheckHealth> {
  constructor(
    private readonly registry: ServiceRegistry,
    private readonly indicators: HealthIndicatorService,
    private readonly providers: ModuleRef,
  ) {}

  async handle(): Promise<HealthView> {
    const services = await Promise.all(this.registry.all().map((service) => this.probe(service)));
    const worst = STATUSES.findLast((status) => services.some((each) => each.status === status));
    return { status: worst ?? 'healthy', services };
  }

  private async probe(service: ServiceDefinition): Promise<ServiceHealthView> {
    const { code, name, version, health, critical = true } = service;
    const attempt = this.indicators
      .check('probe')
      .attempt(() => health(this.providers))
      .withTimeout(3000)
      .degradedAfter(1000);
    const { probe } = await (critical ? attempt : attempt.degradedOnFailure());
    // The route is public, so the cause goes to the log alone.
    if ('message' in probe) Logger.warn(`${code}: ${probe.message}`, 'Health');
    return {
      code,
      name,
      version,
      status: STATUS_OF[probe.status],
      responseTime: probe.responseTime,
    };
  }
}

@Name('health.check')
@Public()
@WithoutTenant()
@ApiResponse({ status: 503, description: 'A service is unhealthy.', type: HealthView })
@Operation('Check every service. It needs no bearer token.', { returns: HealthView })
export class CheckHealthAction {
  constructor(private readonly mediator: Mediator) {}

  @Get('health')
  async handle(): Promise<HealthView> {
    const health = await this.mediator.send(new CheckHealth());
    if (health.status === 'unhealthy') throw new ServiceUnavailableException(health);
    return health;
  }
}
