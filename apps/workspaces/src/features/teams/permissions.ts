import { applyDecorators } from '@nestjs/common';
import { ArrayMaxSize, ArrayUnique, IsArray, IsIn } from 'class-validator';

/**
 * What a team or a member can be given. `workspace.delete` and `workspace.hand_over` are left out:
 * only an owner's `*` holds them.
 */
export const PERMISSIONS = [
  'workspace.read',
  'workspace.manage_settings',
  'workspace.manage_members',
  'workspace.manage_billing',
  'projects.read',
  'projects.write',
  'projects.delete',
] as const;

export type Permission = (typeof PERMISSIONS)[number];

export function IsPermissionList(): PropertyDecorator {
  return applyDecorators(
    IsArray(),
    ArrayMaxSize(PERMISSIONS.length),
    ArrayUnique(),
    IsIn(PERMISSIONS, { each: true }),
  );
}

export function holdsAll(held: readonly string[] = [], wanted: readonly string[]): boolean {
  return held.includes('*') || wanted.every((permission) => held.includes(permission));
}
