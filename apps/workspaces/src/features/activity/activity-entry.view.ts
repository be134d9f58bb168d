import { ApiProperty } from '@nestjs/swagger';
import { ACTIVITY_EVENTS, type ActivityEvent, type Values } from './activity-entry.entity.js';

export class ActivityEntryView {
  @ApiProperty({ format: 'uuid' })
  id!: string;

  @ApiProperty({ type: String, nullable: true, description: "A user's id, operator or system." })
  actorId!: string | null;

  @ApiProperty({ type: String, enum: ACTIVITY_EVENTS })
  event!: ActivityEvent;

  @ApiProperty({ example: 'project' })
  subjectType!: string;

  @ApiProperty({ format: 'uuid' })
  subjectId!: string;

  @ApiProperty({ type: 'object', additionalProperties: true, nullable: true })
  oldValues!: Values | null;

  @ApiProperty({ type: 'object', additionalProperties: true, nullable: true })
  newValues!: Values | null;

  @ApiProperty()
  createdAt!: Date;
}
