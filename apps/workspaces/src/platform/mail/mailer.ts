import { randomUUID } from 'node:crypto';
import { mkdir, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Injectable } from '@nestjs/common';
import { createTransport, type Transporter } from 'nodemailer';
import { Clock } from '../running/clock.js';
import { Settings } from '../running/settings.js';

/** Mail is plain text, so a name with markup in it stays a name. */
export interface Mail {
  to: string | readonly string[];
  subject: string;
  text: string;
}

const TIMEOUTS = { connectionTimeout: 10_000, greetingTimeout: 10_000, socketTimeout: 30_000 };

/** Sends at once. Call it from a job or a durable subscriber, which is retried when it fails. */
@Injectable()
export class Mailer {
  private readonly transport: Transporter;
  private readonly folder: string;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {
    this.folder = join(settings.dataDir, 'mail');
    this.transport = settings.smtpUrl
      ? createTransport({ url: settings.smtpUrl, ...TIMEOUTS })
      : createTransport({ streamTransport: true, buffer: true, newline: 'unix' });
  }

  async send({ to, subject, text }: Mail): Promise<void> {
    const date = this.clock.now();
    const { message } = (await this.transport.sendMail({
      from: this.settings.mailFrom,
      // Given as text, an address would be parsed as a list.
      to: [to].flat().map((address) => ({ name: '', address })),
      subject,
      text,
      textEncoding: 'quoted-printable',
      date,
    })) as { message?: Buffer };
    if (message) await this.store(`${date.getTime()}-${randomUUID()}`, message);
  }

  /** Rejects when mail could not be sent now. */
  async check(): Promise<void> {
    if (this.settings.smtpUrl) await this.transport.verify();
    else await mkdir(this.folder, { recursive: true, mode: 0o700 });
  }

  /** The rename keeps a reader from seeing half a file. */
  private async store(name: string, message: Buffer): Promise<void> {
    await this.check();
    const path = join(this.folder, name);
    await writeFile(`${path}.part`, message, { mode: 0o600 });
    await rename(`${path}.part`, `${path}.eml`);
  }
}
