import type { FilterQuery } from '@mikro-orm/core';
import { IsIn } from 'class-validator';
import { Query } from 'nestjs-mediator';
import { IsInstant } from '../../platform/input/instant.js';
import { containing, IsId, IsText, Omittable } from '../../platform/input/rules.js';
import {
  ACTIVITY_EVENTS,
  type ActivityEntry,
  type ActivityEvent,
} from './activity-entry.entity.js';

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

export function whereOf(filter: ActivityFilter<unknown>): FilterQuery<ActivityEntry> {
  const { subjectType, subjectId, actorId, event, from, to, search } = filter;
  return {
    ...(subjectType && { subjectType }),
    ...(subjectId && { subjectId }),
    ...(actorId && { actorId }),
    ...(event && { event }),
    ...((from ?? to) && { createdAt: { ...(from && { $gte: from }), ...(to && { $lt: to }) } }),
    ...(search && { searchText: containing(search) }),
  };
}
