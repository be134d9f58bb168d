import { StreamQuery } from 'nestjs-mediator';

export interface ExportLine {
  type: 'workspace' | 'namespace' | 'team' | 'member' | 'project' | 'document';
  data: object;
}

/** Its handler is in `exporter.module.ts`, which is loaded by the first export. */
export class ExportWorkspace extends StreamQuery<ExportLine> {}
