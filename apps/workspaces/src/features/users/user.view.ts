import { ApiProperty } from '@nestjs/swagger';
import { AccessToken } from './access-token.entity.js';
import { User } from './user.entity.js';

export class UserView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty({ format: 'email' }) email!: string;
  @ApiProperty() name!: string;
  @ApiProperty({ type: String, format: 'uuid' }) personalWorkspaceId!: string | null;
  @ApiProperty({ type: String, format: 'uuid' }) defaultWorkspaceId!: string | null;
}

export function userView({ id, email, name, personalWorkspaceId, ...user }: User): UserView {
  const defaultWorkspaceId = user.defaultWorkspaceId ?? personalWorkspaceId;
  return { id, email, name, personalWorkspaceId, defaultWorkspaceId };
}

export class TokenView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty() name!: string;
  @ApiProperty() createdAt!: Date;
}

export function tokenView({ id, name, createdAt }: AccessToken): TokenView {
  return { id, name, createdAt };
}

export class NewTokenView extends TokenView {
  @ApiProperty({ description: 'Shown only this once.' }) token!: string;
}

export class NewUserView extends UserView {
  @ApiProperty({ description: 'Shown only this once.' }) token!: string;
}
