import { EntityManager } from '@mikro-orm/postgresql';
import { Module } from '@nestjs/common';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Document } from '../documents/document.entity.js';
import { Membership } from '../members/membership.entity.js';
import { InEveryNamespace } from '../namespaces/in-every-namespace.js';
import { Namespace } from '../namespaces/namespace.entity.js';
import { Project } from '../projects/project.entity.js';
import { Team } from '../teams/team.entity.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { type ExportLine, ExportWorkspace } from './export-workspace.js';

@QueryHandler(ExportWorkspace)
@RequirePermission('workspace.manage_settings')
@RequirePermission('projects.read')
@InEveryNamespace()
class ExportWorkspaceHandler implements Handler<ExportWorkspace> {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async *handle(): AsyncGenerator<ExportLine> {
    const workspace = await this.workspace.load();
    yield line('workspace', workspace, ['id', 'name', 'createdAt']);

    for await (const namespace of this.em.stream(Namespace)) {
      yield line('namespace', namespace, ['id', 'name', 'isDefault', 'createdAt']);
    }
    for await (const team of this.em.stream(Team)) {
      yield line('team', team, ['id', 'name', 'system', 'permissions', 'isDefault']);
    }
    for await (const member of this.em.stream(Membership, { populate: ['user'] })) {
      const { user, team, permissions } = member;
      const data = { userId: user.id, name: user.name, email: user.email, teamId: team.id };
      yield { type: 'member', data: { ...data, permissions } };
    }
    for await (const project of this.em.stream(Project)) {
      yield line('project', project, ['id', 'name', 'slug', 'description', ...TIMES]);
    }
    for await (const document of this.em.stream(Document)) {
      const fields = ['id', 'projectId', 'namespaceId', 'title', 'body', ...TIMES] as const;
      yield line('document', document, fields);
    }
  }
}

const TIMES = ['createdAt', 'updatedAt'] as const;

/** Fields are named one by one, so that a new column is never exported by accident. */
function line<Row>(type: ExportLine['type'], row: Row, fields: readonly (keyof Row)[]): ExportLine {
  return { type, data: Object.fromEntries(fields.map((field) => [field, row[field]])) };
}

/** No module imports this one. The mediator finds its handler when it is loaded. */
@Module({ providers: [ExportWorkspaceHandler] })
export class ExporterModule {}
