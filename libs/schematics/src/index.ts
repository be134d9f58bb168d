import { join } from 'node:path';
import type { Rule } from '@angular-devkit/schematics';
import { generate, type GenerateOptions } from './generate.js';
import type { Kind } from './kinds.js';

// Schematics are built as CommonJS only, so `__dirname` is there.
const factory =
  (kind: Kind) =>
  (options: GenerateOptions): Rule =>
    generate(kind, options, join(__dirname, '../templates'));

// collection.json names these exports.
export { nestAdd } from './root-module.js';
export const command = factory('command');
export const query = factory('query');
export const notification = factory('notification');
export const internalHandler = factory('internal-handler');
export const pipeline = factory('pipeline');
export const saga = factory('saga');
export const action = factory('action');
