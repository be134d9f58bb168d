import { ApiProperty } from '@nestjs/swagger';
import { Namespace } from './namespace.entity.js';

export class NamespaceView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty() name!: string;
  @ApiProperty() isDefault!: boolean;
  @ApiProperty() createdAt!: Date;
}

export function namespaceView({ id, name, isDefault, createdAt }: Namespace): NamespaceView {
  return { id, name, isDefault, createdAt };
}
