import type { Invocation } from '../app/open-app.js';
import type { CommandName } from '../arguments.js';
import { check } from './check.js';
import { explain } from './explain.js';
import { graph } from './graph.js';
import { jobs } from './jobs.js';
import { list } from './list.js';
import { sagas } from './sagas.js';
import { send } from './send.js';

export const commands: Record<CommandName, (invocation: Invocation) => Promise<void>> = {
  list,
  explain,
  graph,
  check,
  send,
  jobs,
  sagas,
};
