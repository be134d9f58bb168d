import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { InvalidatesCache } from 'nestjs-mediator/cache';
import { prepared, Statements } from '../../platform/orm/statements.js';
import { DocumentCreated, DocumentDeleted } from '../documents/events.js';
import { InEveryNamespace } from '../namespaces/in-every-namespace.js';
import { ProjectCreated, ProjectDeleted, ProjectUpdated } from '../projects/events.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { WorkspaceCreated } from '../workspaces/events.js';
import { Dashboard, NOTHING_YET } from './dashboard.entities.js';
import { Versions } from './versions.js';

const CHANGES = [ProjectCreated, ProjectUpdated, ProjectDeleted, DocumentCreated, DocumentDeleted];

const LOCK = prepared('select from dashboard where workspace_id = $1 for update');

/** One statement has one snapshot, so the project that it copies holds every change that it takes. */
const APPLY = prepared(`
  with taken as (
    delete from dashboard_change where workspace_id = $1 and project_id = $2 returning version
  ), shown as (
    select documents from dashboard_project where workspace_id = $1 and id = $2
  ), present as (
    select name, (select count(*) from document where project_id = $2) as documents
    from project where workspace_id = $1 and id = $2
  ), copied as (
    insert into dashboard_project (workspace_id, id, name, documents)
    select $1, $2, name, documents from present
    on conflict (id) do update set name = excluded.name, documents = excluded.documents
  ), removed as (
    delete from dashboard_project
    where workspace_id = $1 and id = $2 and not exists (select from present)
  )
  update dashboard set
    version = greatest(version, (select max(version) from taken)),
    projects = projects + (select count(*) from present) - (select count(*) from shown),
    documents = documents
      + coalesce((select documents from present), 0) - coalesce((select documents from shown), 0)
  where workspace_id = $1`);

@Notification(WorkspaceCreated)
export class StartDashboard {
  constructor(private readonly em: EntityManager) {}

  async handle(): Promise<void> {
    this.em.create(Dashboard, { ...NOTHING_YET });
    await this.em.flush();
  }
}

/** Runs inline, with the write. */
@Notification(CHANGES)
export class NoteChange {
  constructor(private readonly versions: Versions) {}

  handle({ projectId }: { projectId: string }): Promise<void> {
    return this.versions.note(projectId);
  }
}

/** Runs later, as a job. It copies the project as it is now, so events may come in any order. */
@Notification(CHANGES, { delivery: 'durable', name: 'dashboard.apply-change' })
@InvalidatesCache('dashboard')
@InEveryNamespace()
export class ApplyChange {
  constructor(
    private readonly statements: Statements,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async handle({ projectId }: { projectId: string }): Promise<void> {
    const { id } = this.workspace;
    const locked = await this.statements.rows(LOCK, [id]);
    // With no row, the workspace has been deleted since.
    if (locked.length > 0) await this.statements.rows(APPLY, [id, projectId]);
  }
}
