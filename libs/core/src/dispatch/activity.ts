import { Inject, Injectable } from '@nestjs/common';
import type { HandlerInfo } from '../extending/extension.js';
import type { Next } from '../messages/pipeline.js';
import { MediatorSettings } from '../settings/settings.js';

/** Sees every dispatch of an app, whatever its entry. */
export interface Watcher {
  /** Wraps a whole chain. */
  chain(plan: HandlerInfo, run: Next): Next;
  /** Wraps the end of a chain, inside all its pipelines. */
  handler(plan: HandlerInfo, handle: Next): Next;
  /** Hears of an error that had no caller to go to. */
  failed(error: unknown): void;
}

/** Lets a test watch an app. A watcher is folded into the chains, so none asks for it at dispatch. */
@Injectable()
export class Activity {
  watcher: Watcher | undefined;
  /** The names of the work that `Background` has started and not finished. */
  background: () => string[] = () => [];
  private readonly caches = new Set<() => void>();

  /** @internal */
  constructor(@Inject(MediatorSettings) settings?: MediatorSettings) {
    if (settings) settings.onReport = (error) => this.watcher?.failed(error);
  }

  /** `forget` drops chains that were folded for an earlier watcher, or for none. */
  onWatch(forget: () => void): void {
    this.caches.add(forget);
  }

  watch(watcher: Watcher | undefined): void {
    this.watcher = watcher;
    for (const forget of this.caches) forget();
  }
}
