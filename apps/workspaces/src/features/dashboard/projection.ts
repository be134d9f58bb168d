import { EntityManager, LockMode } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { InvalidatesCache } from 'nestjs-mediator/cache';
import { Document } from '../documents/document.entity.js';
import { DocumentCreated, DocumentDeleted } from '../documents/events.js';
import { InEveryNamespace } from '../namespaces/in-every-namespace.js';
import { ProjectCreated, ProjectDeleted, ProjectUpdated } from '../projects/events.js';
import { Project } from '../projects/project.entity.js';
import { WorkspaceCreated } from '../workspaces/events.js';
import { Dashboard, DashboardProject, NOTHING_YET } from './dashboard.entities.js';
import { Versions } from './versions.js';

const CHANGES = [ProjectCreated, ProjectUpdated, ProjectDeleted, DocumentCreated, DocumentDeleted];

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
    private readonly em: EntityManager,
    private readonly versions: Versions,
  ) {}

  async handle({ projectId }: { projectId: string }): Promise<void> {
    const [dashboard] = await this.em.findAll(Dashboard, { lockMode: LockMode.PESSIMISTIC_WRITE });
    // The workspace has been deleted since.
    if (!dashboard) return;
    const version = await this.versions.settle({ projectId });
    // Another job, or a rebuild, has shown this write already.
    if (version === 0) return;

    const shown = await this.em.findOne(DashboardProject, projectId);
    const project = await this.em.findOne(Project, projectId);
    const documents = project ? await this.em.count(Document, { projectId }) : 0;

    dashboard.version = Math.max(dashboard.version, version);
    dashboard.projects += (project ? 1 : 0) - (shown ? 1 : 0);
    dashboard.documents += documents - (shown?.documents ?? 0);

    if (project) {
      const row = { id: projectId, name: project.name, documents };
      if (shown) this.em.assign(shown, row);
      else this.em.create(DashboardProject, row);
    } else if (shown) {
      this.em.remove(shown);
    }
  }
}
