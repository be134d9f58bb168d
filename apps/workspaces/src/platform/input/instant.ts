import { applyDecorators } from '@nestjs/common';
import { IsDate, MaxDate, MinDate } from 'class-validator';

/** A point in time. JavaScript's dates reach further than PostgreSQL's do. */
export function IsInstant(): PropertyDecorator {
  const message = '$property must be a time in the years 1970 to 2999';
  return applyDecorators(
    IsDate(),
    MinDate(new Date(0), { message }),
    MaxDate(new Date('2999-12-31T23:59:59.999Z'), { message }),
  );
}
