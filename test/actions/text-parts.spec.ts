import 'reflect-metadata';
import { UseInterceptors } from '@nestjs/common';
import * as onExpress from '@nestjs/platform-express';
import * as onFastify from '@nestjs/platform-fastify/multipart';
import { IsString } from 'class-validator';
import fc from 'fast-check';
import { MediatorModule } from 'nestjs-mediator';
import { Endpoint, FileField } from 'nestjs-mediator/actions';
import { TextParts } from '../../libs/actions/src/request/text-parts.js';
import { echoHandler, platforms, serve } from './http-app.js';

const TYPE = 'multipart/form-data; boundary="b"';
const part = (headers, content) =>
  `--b\r\nContent-Disposition: form-data; ${headers}\r\n\r\n${content}\r\n`;
const text = (content, charset?) =>
  part(`name="text"${charset ? `\r\nContent-Type: text/plain; charset=${charset}` : ''}`, content);
const FILE = '\xef\xbf\xbd\r\n--\xe9\r\n\r\n';
const file = part('name="file"; filename="a"\r\nContent-Type: text/plain; charset=gbk', FILE);
const bodyOf = (...parts) => Buffer.from(`${parts.join('')}--b--\r\n`, 'latin1');

class Note {
  @IsString() text: string;
  @FileField() file: { buffer: Buffer };
}

describe.each(platforms)('a text part on %s', (platform) => {
  const received = [];
  let server;
  beforeAll(async () => {
    const { FileInterceptor } = platform === 'fastify' ? onFastify : onExpress;
    @UseInterceptors(FileInterceptor('file'))
    class AddNote extends Endpoint('POST', 'notes', Note) {}
    const providers = [echoHandler([Note], received)];
    server = await serve(platform, {
      imports: [MediatorModule],
      controllers: [AddNote],
      providers,
    });
  });
  afterAll(() => server.app.close());
  const post = (body) =>
    fetch(`${server.origin}/notes`, { method: 'POST', headers: { 'content-type': TYPE }, body });

  it.each([
    ['windows-1252', 'caf\xe9 \x80', 'café €'],
    ['gbk', '\xd6\xd0', '中'],
    ['utf-16le', '-Na\0', '中a'],
    [undefined, '\xef\xbf\xbd', '\uFFFD'],
  ])('is read as %s, beside a file that stays as it is', async (charset, sent, expected) => {
    expect((await post(bodyOf(text(sent, charset), file))).status).toBe(201);
    const note = received.at(-1);
    expect([note.text, note.file.buffer.toString('latin1')]).toEqual([expected, FILE]);
  });

  it.each([
    [undefined, 'caf\xe9', 'not valid UTF-8'],
    ['gbk', '\x81', 'gbk, which does not fit'],
    ['klingon', 'a', 'klingon, which is not supported'],
  ])('is refused where it cannot be read as %s', async (charset, sent, cause) => {
    const response = await post(bodyOf(file, text(sent, charset)));
    expect([response.status, await response.text()]).toEqual([415, expect.stringContaining(cause)]);
  });
});

describe('wherever the chunks of a multipart body end', () => {
  const convert = (body, cuts) => {
    const parts = TextParts.of(TYPE);
    const ends = [...cuts.map((cut) => cut % (body.length + 1)).sort((a, b) => a - b), body.length];
    const output = ends.map((end, at) => parts.convert(body.subarray(ends[at - 1] ?? 0, end)));
    return Buffer.concat([...output, parts.convert()]);
  };
  const cuts = fc.array(fc.nat(), { maxLength: 40, size: 'max' });

  it('the same text comes out', () => {
    const body = bodyOf(text('\xd6\xd0\xd6\xd0', 'gbk'), file, text('', 'gbk'));
    const expected = bodyOf(text('\xe4\xb8\xad\xe4\xb8\xad', 'utf-8'), file, text('', 'utf-8'));
    fc.assert(
      fc.property(cuts, (at) => convert(body, at).equals(expected)),
      { seed: 1 },
    );
  });

  it('no byte changes if no part names a charset, even in a broken body', () => {
    const piece = fc.constantFrom('--b', '--', '\r\n', '\r', '\xe9', 'a', text('a'), text('\xe9'));
    const body = fc
      .array(piece, { size: 'medium' })
      .map((all) => Buffer.from(all.join(''), 'latin1'));
    fc.assert(
      fc.property(body, cuts, (sent, at) => convert(sent, at).equals(sent)),
      { seed: 1 },
    );
  });
});
