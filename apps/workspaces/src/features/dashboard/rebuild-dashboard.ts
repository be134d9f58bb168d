import { EntityManager, LockMode } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { InvalidatesCache } from 'nestjs-mediator/cache';
import { Operation } from '../../platform/openapi/operation.js';
import { InEveryNamespace } from '../namespaces/in-every-namespace.js';
import { Dashboard, DashboardProject, NOTHING_YET } from './dashboard.entities.js';
import { Versions } from './versions.js';

// No workspace is named here: row level security applies to raw SQL too.
const COPY_PROJECTS = `
  with copied as (
    insert into dashboard_project (id, workspace_id, name, documents)
    select id, workspace_id, name, (select count(*) from document where project_id = project.id)
    from project
    returning documents
  )
  select count(*)::int as projects, coalesce(sum(documents), 0)::int as documents from copied`;

export class RebuildDashboard extends Command<void> {}

@CommandHandler(RebuildDashboard)
@RequirePermission('workspace.manage_settings')
@InvalidatesCache('dashboard')
@InEveryNamespace()
export class RebuildDashboardHandler implements Handler<RebuildDashboard> {
  constructor(
    private readonly em: EntityManager,
    private readonly versions: Versions,
  ) {}

  async handle(): Promise<void> {
    const [found] = await this.em.findAll(Dashboard, { lockMode: LockMode.PESSIMISTIC_WRITE });
    const dashboard = found ?? this.em.create(Dashboard, { ...NOTHING_YET });

    await this.versions.note(null);
    const version = await this.versions.settle();
    await this.em.nativeDelete(DashboardProject, {});
    const [totals] =
      await this.em.execute<Pick<Dashboard, 'projects' | 'documents'>[]>(COPY_PROJECTS);
    this.em.assign(dashboard, { ...totals, version });
  }
}

@Api()
@Prefix('v1/dashboard')
@Name('dashboard.rebuild')
@Operation('Build the dashboard anew from the projects and documents.')
export class RebuildDashboardAction extends Endpoint('POST', 'rebuild', RebuildDashboard) {}
