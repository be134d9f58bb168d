// The CLI's only use of Nest API that is not public. test/cli/cli.spec.ts pins it.
import { InitializeOnPreviewAllowlist } from '@nestjs/core';

/**
 * Modules can ask to be started even in preview mode. `GraphQLModule` does, and then runs the app's
 * factories and rewrites its schema file. While `work` runs, only Nest's own core is started.
 */
export async function startingNothing<T>(work: () => Promise<T>): Promise<T> {
  const { has } = InitializeOnPreviewAllowlist;
  InitializeOnPreviewAllowlist.has = (type) => type.name === 'InternalCoreModule';
  try {
    return await work();
  } finally {
    InitializeOnPreviewAllowlist.has = has;
  }
}
