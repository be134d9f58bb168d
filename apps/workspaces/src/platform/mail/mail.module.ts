import { Global, Module } from '@nestjs/common';
import { Service } from '../services/service.js';
import { Mailer } from './mailer.js';

@Service({
  code: 'mail',
  name: 'Mail',
  version: '1.0.0',
  health: (providers) => providers.get(Mailer, { strict: false }).check(),
  // Mail waits in its queue while the server is away.
  critical: false,
})
@Global()
@Module({ providers: [Mailer], exports: [Mailer] })
export class MailModule {}
