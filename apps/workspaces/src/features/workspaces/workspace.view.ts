import { ApiProperty } from '@nestjs/swagger';
import { Workspace } from './workspace.entity.js';

export class WorkspaceView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty() name!: string;
  @ApiProperty() personal!: boolean;
  @ApiProperty() createdAt!: Date;
}

export function workspaceView({ id, name, personal, createdAt }: Workspace): WorkspaceView {
  return { id, name, personal, createdAt };
}
