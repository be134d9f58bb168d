import 'reflect-metadata';
import { Body, Controller, Post, Req } from '@nestjs/common';
import { Allow, IsOptional, IsString } from 'class-validator';
import express from 'express';
import { MediatorModule } from 'nestjs-mediator';
import { Endpoint, FromRequest } from 'nestjs-mediator/actions';
import { request as httpRequest } from 'node:http';
import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from 'node:zlib';
import { echoHandler, platforms, serve } from './http-app.js';

class Note {
  @IsOptional() @IsString() text?: string;
  @Allow() more?: unknown;
}

@Controller()
class Others {
  @Post('notes/plain') plain(@Body() body) {
    return body;
  }
  @Post('signed') signed(@FromRequest() note: Note, @Req() request) {
    return { ...note, raw: request.rawBody.toString('hex') };
  }
}

const metadata = {
  imports: [MediatorModule],
  controllers: [Others, class extends Endpoint('POST', 'notes/:id', Note) {}],
  providers: [echoHandler([Note])],
};

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const bytes = (text) => Buffer.from(text, 'latin1');
const utf16le = (text) => Buffer.from(text, 'utf16le');
const utf16be = (text) => utf16le(text).swap16();

/** Sends each piece as a chunk of its own when there are several. */
function post(url, type, pieces, headers = {}) {
  return new Promise<any>((resolve, reject) => {
    const options = { method: 'POST', headers: { 'content-type': type, ...headers } };
    const request = httpRequest(url, options, async (response) => {
      const body = JSON.parse(Buffer.concat(await response.toArray()).toString());
      resolve({ status: response.statusCode, body });
    }).on('error', reject);
    if (!Array.isArray(pieces)) return void request.end(pieces);
    for (const piece of pieces) request.write(piece);
    request.end();
  });
}

// In GBK the second byte of 淺 is a backslash, and in Shift_JIS that of 表.
const DECLARED = [
  [JSON_TYPE, 'windows-1252', bytes('{"text":"caf\xe9 \x80"}'), 'café €'],
  [JSON_TYPE, '"ISO-8859-1"', bytes('{"text":"caf\xe9"}'), 'café'],
  [JSON_TYPE, 'gbk', bytes('{"text":"\xd6\xd0\x9c\\"}'), '中淺'],
  [JSON_TYPE, 'Shift_JIS', bytes('{"text":"\x95\\"}'), '表'],
  [JSON_TYPE, 'utf-16le', utf16le('{"text":"café 😀"}'), 'café 😀'],
  [JSON_TYPE, 'utf-16be', utf16be('{"text":"café"}'), 'café'],
  [JSON_TYPE, 'utf-16', utf16be('\uFEFF{"text":"café"}'), 'café'],
  [JSON_TYPE, 'utf-16', utf16le('\uFEFF{"text":"café"}'), 'café'],
  [JSON_TYPE, 'utf8', Buffer.from('{"text":"café"}'), 'café'],
  [JSON_TYPE, 'UTF-8', Buffer.from('{"text":"\uFFFD"}'), '\uFFFD'],
  [FORM, 'windows-1252', bytes('text=caf%E9+%80%26%2B%25%3D'), 'café €&+%='],
  [FORM, 'iso-8859-1', bytes('text=caf\xe9'), 'café'],
  [FORM, 'gbk', bytes('text=%D6%D0%9C\\+%81%40%81A'), '中淺 丂丄'],
  [FORM, 'utf-16', utf16le('\uFEFFtext=é+%C3%A9'), 'é é'],
  [FORM, 'utf-8', Buffer.from('\uFEFFtext=100%'), '100%'],
];

const REFUSED = [
  [JSON_TYPE, bytes('{"text":"caf\xe9"}'), 'not valid UTF-8'],
  [JSON_TYPE, bytes('{"more":{"caf\xe9":1}}'), 'not valid UTF-8'],
  [JSON_TYPE, bytes('{"text":"\x9c\\"}'), 'not valid UTF-8'],
  [`${JSON_TYPE}; charset=utf-8`, bytes('{"text":"caf\xe9"}'), 'not valid UTF-8'],
  [`${JSON_TYPE}; charset=us-ascii`, bytes('{"text":"caf\xe9"}'), 'not valid UTF-8'],
  [JSON_TYPE, utf16le('\uFEFF{"text":"a"}'), 'is UTF-16LE'],
  [JSON_TYPE, utf16be('{"text":"a"}'), 'is UTF-16BE'],
  [JSON_TYPE, bytes('{\0\0\0}\0\0\0'), 'is UTF-32LE'],
  [`${JSON_TYPE}; charset=gbk`, bytes('{"text":"\x81"}'), 'not valid gbk'],
  [`${JSON_TYPE}; charset=utf-16`, bytes('{"text":"abc"}'), 'not valid utf-16'],
  [`${JSON_TYPE}; charset=utf-16le`, bytes('{\0}\0 '), 'not valid utf-16le'],
  [`${JSON_TYPE}; charset=klingon`, bytes('{"text":"a"}'), 'klingon is not supported'],
  [FORM, bytes('text=caf%E9'), 'not valid UTF-8'],
  [FORM, bytes('text=caf\xe9'), 'not valid UTF-8'],
  [FORM, utf16le('text=a'), 'is UTF-16LE'],
  [`${FORM}; charset=gbk`, bytes('text=%D6&more=1'), 'not valid gbk'],
];

describe.each(platforms)('encodings on %s', (platform) => {
  let server;
  const send = (type, body, headers = {}) => post(`${server.origin}/notes/1`, type, body, headers);
  const oneByOne = (body) => [...body].map((byte) => Buffer.of(byte));

  beforeAll(async () => void (server = await serve(platform, metadata)));
  afterAll(() => server.app.close());

  it.each(DECLARED)('reads %s in %s, whole or byte by byte', async (type, charset, body, text) => {
    for (const pieces of [body, oneByOne(body)]) {
      const answer = await send(`${type}; charset=${charset}`, pieces);
      expect(answer).toEqual({ status: 201, body: { text } });
    }
  });

  it.each(REFUSED)('names the encoding when it cannot read %s (%#)', async (type, body, cause) => {
    expect(await send(type, body)).toMatchObject({
      status: 415,
      body: { code: 'UNSUPPORTED_BODY', message: expect.stringContaining(cause) },
    });
  });

  it("keeps the parser's limit, and takes an empty body", async () => {
    const type = `${JSON_TYPE}; charset=windows-1252`;
    const large = bytes(`{"text":"${'\xe9'.repeat(platform === 'express' ? 6e4 : 6e5)}"}`);
    expect((await send(type, large)).status).toBe(413);
    expect(await send(`${FORM}; charset=gbk`, '')).toEqual({ status: 201, body: {} });
  });

  it('leaves the routes that bind no message to the platform', async () => {
    const body = bytes('{"text":"caf\xe9"}');
    const plain = (type) => post(`${server.origin}/notes/plain`, type, body);
    expect((await plain(JSON_TYPE)).body).toEqual({ text: 'caf\uFFFD' });
    expect((await plain(`${JSON_TYPE}; charset=gbk`)).body.code).toBeUndefined();
  });

  it('refuses a query value that is not UTF-8, if the message has its field', async () => {
    const { status, body } = await server.call('POST', '/notes/1?text=caf%E9&more[a]=%FF');
    expect([status, body.message]).toEqual([
      400,
      ['text must be percent-encoded as UTF-8', 'more must be percent-encoded as UTF-8'],
    ]);
    const other = await server.call('POST', '/notes/1?text=caf%C3%A9&utm_term=caf%E9');
    expect(other.body).toEqual({ text: 'café' });
  });

  it('gives rawBody the bytes that were sent', async () => {
    const signing = await serve(platform, metadata, undefined, { rawBody: true });
    const body = bytes('text=caf%E9');
    const answer = await post(`${signing.origin}/signed`, `${FORM}; charset=windows-1252`, body);
    await signing.app.close();
    expect(answer.body).toEqual({ text: 'café', raw: body.toString('hex') });
  });

  it('checks a compressed body, or says that it takes none', async () => {
    const zipped = (body) => send(JSON_TYPE, gzipSync(body), { 'content-encoding': 'gzip' });
    const [good, bad] = [await zipped('{"text":"\uFFFD"}'), await zipped(bytes('{"text":"\xe9"}'))];
    const refusal = { message: 'The body is compressed. Send it as it is.' };
    expect(good.body).toMatchObject(platform === 'express' ? { text: '\uFFFD' } : refusal);
    expect([bad.status, bad.body.code]).toEqual([415, 'UNSUPPORTED_BODY']);
  });
});

it("works with the app's own parser on Express, and with middleware that changes the body", async () => {
  const server = await serve('express', metadata, (app) => {
    app.use(express.json({ limit: '1mb' }), (request, _response, next) => {
      request.body.text = request.body.text.slice(0, 4).toUpperCase();
      next();
    });
  });
  const body = bytes(`{"text":"caf\xe9${' '.repeat(200_000)}"}`);
  const send = (type) => post(`${server.origin}/notes/1`, type, body);
  const answers = [await send(`${JSON_TYPE}; charset=windows-1252`), await send(JSON_TYPE)];
  await server.app.close();
  expect(answers).toMatchObject([{ body: { text: 'CAFÉ' } }, { status: 415 }]);
});

it.each(platforms)('checks a long body that waits for slow middleware on %s', async (platform) => {
  const wrapped = [];
  const { app, origin } = await serve(platform, metadata, (made) =>
    made.use((request, response, next) => {
      response.on('finish', () => wrapped.push(Object.hasOwn(request, 'emit')));
      setImmediate(() => next());
    }),
  );
  const send = (end) =>
    post(`${origin}/notes/1`, JSON_TYPE, bytes(`{"text":"${'a'.repeat(90_000)}${end}"}`));
  const [good, bad] = [await send('\xef\xbf\xbd'), await send('\xe9')];
  await app.close();
  expect([good.body.text.slice(89_999), bad.status]).toEqual(['a\uFFFD', 415]);
  // A valid body costs one listener: its stream is left as it is.
  expect(wrapped[0]).toBe(false);
});

it('keeps the numbered keys of a form that Express inflates', async () => {
  const server = await serve('express', metadata);
  const codings = {
    gzip: gzipSync,
    deflate: deflateSync,
    br: brotliCompressSync,
    zstd: zstdCompressSync,
  };
  const answers = await Promise.all(
    Object.entries(codings).map(([coding, compress]) =>
      post(`${server.origin}/notes/1`, FORM, compress('more[9]=a&more[3]=b'), {
        'content-encoding': coding,
      }),
    ),
  );
  await server.app.close();
  for (const { body } of answers) expect(body).toEqual({ more: { 9: 'a', 3: 'b' } });
});
