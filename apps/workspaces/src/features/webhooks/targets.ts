import { lookup } from 'node:dns/promises';
import { Injectable } from '@nestjs/common';
import { Settings } from '../../platform/running/settings.js';
import { checkTarget, type Target } from './target.js';

/** The address check, with this app's settings and the system's resolver. */
@Injectable()
export class Targets {
  constructor(private readonly settings: Settings) {}

  check(url: string): Promise<Target> {
    return checkTarget(url, {
      allowPrivate: this.settings.allowPrivateWebhooks,
      resolve: (hostname) => this.resolve(hostname),
    });
  }

  async resolve(hostname: string): Promise<string[]> {
    return (await lookup(hostname, { all: true })).map(({ address }) => address);
  }
}
