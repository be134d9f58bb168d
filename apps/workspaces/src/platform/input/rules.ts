import { applyDecorators } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { IsEmail, IsString, IsUUID, Length, Matches, MaxLength, ValidateIf } from 'class-validator';
import { ValidationFailedError } from 'nestjs-mediator';

/** The id of a row. */
export function IsId(): PropertyDecorator {
  return IsUUID('loose', { message: '$property must be a UUID' });
}

/** One line of 1 to 100 characters, not all of them spaces. */
export function IsName(): PropertyDecorator {
  return applyDecorators(
    // Without an example, Swagger UI makes up random text that fits the pattern.
    ApiProperty({ example: 'Apollo' }),
    IsString(),
    Length(1, 100, { message: '$property must be 1 to 100 characters long' }),
    // oxlint-disable-next-line no-control-regex
    Matches(/^(?=.*\S)[^\x00-\x1f\x7f-\x9f\u2028\u2029]*$/, {
      message: '$property must be one line of visible text',
    }),
  );
}

/** Free text. The mediator refuses a NUL in a request, which PostgreSQL could not store. */
export function IsText(maxLength: number): PropertyDecorator {
  return applyDecorators(ApiProperty({ example: '' }), IsString(), MaxLength(maxLength));
}

/** An e-mail address with no quoted part, which could hold a line break or a second address. */
export function IsAddress(): PropertyDecorator {
  return IsEmail({ allow_utf8_local_part: false, blacklisted_chars: '"' });
}

/** The field may be left out. Unlike with `@IsOptional()`, `null` still has to pass its rules. */
export function Omittable(): PropertyDecorator {
  return ValidateIf((_message, value) => value !== undefined);
}

/** A pattern for `ilike` that matches text that holds `text` in any case. `%` and `_` match only themselves. */
export function containing(text: string): string {
  return `%${text.replace(/[\\%_]/g, '\\$&')}%`;
}

/** The 400 for a field that only a handler can judge: `invalid('teamId', 'names no team')`. */
export function invalid(field: string, sentence: string): ValidationFailedError {
  return new ValidationFailedError([{ path: field, message: `${field} ${sentence}` }]);
}
