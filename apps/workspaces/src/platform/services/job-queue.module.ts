import { Module } from '@nestjs/common';
import { Jobs } from 'nestjs-mediator/pg-boss';
import { Service } from './service.js';

const LONGEST_WAIT_MS = 5 * 60_000;

@Service({
  code: 'jobs',
  name: 'Job queue',
  version: '1.0.0',
  async health(providers) {
    const queues = await providers.get(Jobs, { strict: false }).stats();
    const late = queues.filter(({ oldestDueAge }) => oldestDueAge > LONGEST_WAIT_MS);
    if (late.length === 0) return;
    const names = late.map(({ queue, paused }) => (paused ? `${queue} (paused)` : queue));
    throw new Error(`Jobs have waited for over five minutes in ${names.join(', ')}.`);
  },
  // Requests are served while their jobs wait, and restarting this process would not help.
  critical: false,
})
@Module({})
export class JobQueueModule {}
