import { Inject, Injectable, Logger } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { builtInstance, providersOf } from '../container/nest-internals.js';
import { type ErrorInfo, MEDIATOR_OPTIONS, type MediatorOptions } from './options.js';

/** The app's options, from whichever import of `MediatorModule` carries them. */
@Injectable()
export class MediatorSettings {
  /** Hears of each reported error, beside `onError`. */
  onReport: ((error: unknown) => void) | undefined;
  private readonly logger = new Logger('Mediator');
  private found: MediatorOptions | undefined;

  constructor(@Inject(ModulesContainer) private readonly modules: ModulesContainer) {}

  get options(): MediatorOptions {
    if (this.found) return this.found;
    const [provider] = providersOf(this.modules.values(), MEDIATOR_OPTIONS);
    // Stays unset while an async factory is still running.
    this.found = provider ? (builtInstance(provider) as MediatorOptions | undefined) : {};
    return this.found ?? {};
  }

  /** Reports an error that has no caller to go to. Never rejects. */
  async report(error: unknown, info: ErrorInfo): Promise<void> {
    this.onReport?.(error);
    const { onError } = this.options;
    try {
      if (onError) {
        await onError(error, info);
        return;
      }
    } catch (failure) {
      this.log('onError', failure);
    }
    this.log(info.handler ? `${info.name} in ${info.handler.name}` : info.name, error);
  }

  private log(what: string, error: unknown): void {
    if (error instanceof Error) this.logger.error(`${what} failed: ${error.message}`, error.stack);
    else this.logger.error({ message: `${what} failed`, error });
  }
}
