import type { ValidationOptions } from '../rules/options.js';
import { refusalOf } from '../rules/refusal.js';
import { MAX_ISSUES, type ValidationIssue } from '../rules/validation-failed-error.js';

const MAX_DEPTH = 64;
const MAX_PATH_LENGTH = 200;

/** What does not fit in one message's data, and the place that is being read. */
export class IssueList {
  readonly path: (string | number)[] = [];
  private readonly issues: ValidationIssue[] = [];

  constructor(private readonly options: ValidationOptions) {}

  get count(): number {
    return this.issues.length;
  }

  add(path: string, message: string): void {
    this.issues.push({ path, message });
    if (this.issues.length >= MAX_ISSUES) this.finish();
  }

  mustBe(expected: string): undefined {
    const path = placeOf(this.path);
    this.add(path, `${path} must be ${expected}`);
    return undefined;
  }

  refuse(reason: string): undefined {
    this.add(placeOf(this.path), reason);
    return undefined;
  }

  unknownKey(steps: readonly (string | number)[]): void {
    const path = placeOf(steps);
    this.add(path, `property ${path} should not exist`);
  }

  checkDepth(): void {
    if (this.path.length < MAX_DEPTH) return;
    this.path.length = 1;
    this.mustBe(`nested at most ${MAX_DEPTH} levels deep`);
    this.finish();
  }

  /** Throws what was collected, if anything was. */
  finish(): void {
    if (this.issues.length > 0) throw refusalOf(this.issues, this.options);
  }
}

function placeOf(steps: readonly (string | number)[]): string {
  const full = steps.join('.');
  return full.length > MAX_PATH_LENGTH ? `${full.slice(0, MAX_PATH_LENGTH)}…` : full;
}
