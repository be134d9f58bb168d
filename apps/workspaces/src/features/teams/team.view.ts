import { ApiProperty } from '@nestjs/swagger';
import { SYSTEM_TEAMS, type SystemTeam, Team } from './team.entity.js';

export class TeamView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty() name!: string;
  @ApiProperty({ enum: SYSTEM_TEAMS, nullable: true }) system!: SystemTeam | null;
  @ApiProperty() permissions!: string[];
  @ApiProperty() isDefault!: boolean;
}

export function teamView({ id, name, system, permissions, isDefault }: Team): TeamView {
  return { id, name, system, permissions, isDefault };
}
