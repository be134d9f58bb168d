import { EntityManager } from '@mikro-orm/postgresql';
import { ApiProperty } from '@nestjs/swagger';
import { IsInt, Max, Min } from 'class-validator';
import { type Handler, Query, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Cached } from 'nestjs-mediator/cache';
import { invalid } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { MINUTE } from '../../platform/running/clock.js';
import { Dashboard, DashboardProject, NOTHING_YET } from './dashboard.entities.js';
import { Versions } from './versions.js';

class DashboardProjectView {
  @ApiProperty({ format: 'uuid' })
  id!: string;

  @ApiProperty()
  name!: string;

  @ApiProperty({ type: 'integer' })
  documents!: number;
}

class DashboardView {
  @ApiProperty({ type: 'integer' })
  version!: number;

  @ApiProperty({ type: 'integer' })
  projects!: number;

  @ApiProperty({ type: 'integer', description: 'In all namespaces.' })
  documents!: number;

  @ApiProperty({ type: [DashboardProjectView], description: 'The ten with the most documents.' })
  largestProjects!: DashboardProjectView[];
}

export class GetDashboard extends Query<DashboardView> {
  /** A write's `X-Dashboard-Version`. It is part of the cache key, so no older reply can answer. */
  @IsInt()
  @Min(0)
  @Max(Number.MAX_SAFE_INTEGER)
  version: number = 0;
}

@QueryHandler(GetDashboard)
@RequirePermission('projects.read')
@Cached({ ttl: 5 * MINUTE, tags: ['dashboard'], shared: true })
export class GetDashboardHandler implements Handler<GetDashboard> {
  constructor(
    private readonly em: EntityManager,
    private readonly versions: Versions,
  ) {}

  async handle(query: GetDashboard): Promise<DashboardView> {
    if (query.version > 0) await this.versions.reach(query.version);

    const [totals] = await this.em.findAll(Dashboard);
    const { version, projects, documents } = totals ?? NOTHING_YET;
    if (version < query.version) throw invalid('version', 'is newer than any write here');

    const largest = await this.em.findAll(DashboardProject, {
      orderBy: { documents: 'desc', id: 'desc' },
      limit: 10,
    });
    const largestProjects = largest.map(({ id, name, documents }) => ({ id, name, documents }));
    return { version, projects, documents, largestProjects };
  }
}

@Api()
@Prefix('v1/dashboard')
@Name('dashboard.get')
@Operation("Read the totals. Pass a write's X-Dashboard-Version as version to wait for it.", {
  returns: DashboardView,
})
export class GetDashboardAction extends Endpoint('GET', '', GetDashboard) {}
