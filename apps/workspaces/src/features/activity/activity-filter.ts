import { IsIn } from 'class-validator';
import { Query } from 'nestjs-mediator';
import { IsInstant } from '../../platform/input/instant.js';
import { containing, IsId, IsText, Omittable } from '../../platform/input/rules.js';
import type { Condition } from '../../platform/orm/statements.js';
import { ACTIVITY_EVENTS, type ActivityEvent } from './activity-entry.entity.js';

/** The conditions that the list and the count share. An entry must meet all that are given. */
export abstract class ActivityFilter<Result> extends Query<Result> {
  @Omittable()
  @IsText(100)
  subjectType?: string;

  @Omittable()
  @IsId()
  subjectId?: string;

  @Omittable()
  @IsText(100)
  actorId?: string;

  @Omittable()
  @IsIn(ACTIVITY_EVENTS)
  event?: ActivityEvent;

  /** Included. */
  @Omittable()
  @IsInstant()
  from?: Date;

  /** Excluded. */
  @Omittable()
  @IsInstant()
  to?: Date;

  /** Text in an old or a new value. */
  @Omittable()
  @IsText(100)
  search?: string;
}

export function conditionsOf(filter: ActivityFilter<unknown>, workspaceId: string): Condition[] {
  const { subjectType, subjectId, actorId, event, from, to, search } = filter;
  const optional: Condition[] = [
    ['subject_type = ?', subjectType],
    ['subject_id = ?', subjectId],
    ['actor_id = ?', actorId],
    ['event = ?', event],
    ['created_at >= ?', from],
    ['created_at < ?', to],
    ['search_text ilike ?', search && containing(search)],
  ];
  return [['workspace_id = ?', workspaceId], ...optional.filter(([, value]) => value)];
}
