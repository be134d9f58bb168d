import { ApiProperty } from '@nestjs/swagger';
import { Project } from './project.entity.js';

export class ProjectView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty() name!: string;
  @ApiProperty() slug!: string;
  @ApiProperty({ type: String, nullable: true }) description!: string | null;
  @ApiProperty() createdAt!: Date;
  @ApiProperty() updatedAt!: Date;
}

export function projectView(project: Project): ProjectView {
  const { id, name, slug, description, createdAt, updatedAt } = project;
  return { id, name, slug, description, createdAt, updatedAt };
}
