import type { Client, TestApp, TestWorkspace } from '../kit.js';

export const CALLERS = ['anonymous', 'outsider', 'member', 'admin', 'owner', 'operator'] as const;
export type Caller = (typeof CALLERS)[number];

export interface Call {
  params?: Record<string, string>;
  query?: Record<string, string>;
  body?: Record<string, unknown>;
}

/** Who may call a route, and a request that succeeds for them. */
export interface Row {
  allow: readonly Caller[];
  status: number;
  /** Runs anew for each caller who is allowed. */
  prepare?: (workspace: TestWorkspace, app: TestApp, caller: Client) => Call | Promise<Call>;
  /** For a route that spoils its workspace for the next caller. */
  fresh?: boolean;
}

/** By method and path, such as `GET /api/v1/projects/{id}`. */
export type Rows = Record<string, Row>;
