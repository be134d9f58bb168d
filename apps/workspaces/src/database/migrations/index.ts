import { CreateWorkspaces } from './0001-workspaces.js';

/** In the order in which they run. Add new ones at the end, and never change one that has shipped. */
export const MIGRATIONS = [CreateWorkspaces];
