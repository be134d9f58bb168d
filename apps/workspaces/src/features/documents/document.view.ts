import { ApiProperty } from '@nestjs/swagger';
import { Document } from './document.entity.js';

export class DocumentSummaryView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty({ format: 'uuid' }) projectId!: string;
  @ApiProperty({ format: 'uuid' }) namespaceId!: string;
  @ApiProperty() title!: string;
  @ApiProperty() createdAt!: Date;
  @ApiProperty() updatedAt!: Date;
}

export function documentSummaryView(document: Document): DocumentSummaryView {
  const { id, projectId, namespaceId, title, createdAt, updatedAt } = document;
  return { id, projectId, namespaceId, title, createdAt, updatedAt };
}

export class DocumentView extends DocumentSummaryView {
  @ApiProperty() body!: string;
}

export function documentView(document: Document): DocumentView {
  return { ...documentSummaryView(document), body: document.body };
}
