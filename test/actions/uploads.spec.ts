import 'reflect-metadata';
import { Controller, Post, UploadedFile, UseInterceptors } from '@nestjs/common';
import * as onExpress from '@nestjs/platform-express';
import * as onFastify from '@nestjs/platform-fastify/multipart';
import { ApiProperty, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Expose } from 'class-transformer';
import { Allow, IsInt, IsOptional, IsString } from 'class-validator';
import { MediatorModule } from 'nestjs-mediator';
import { Endpoint, FileField, FromRequest } from 'nestjs-mediator/actions';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as v from 'valibot';
import { z } from 'zod';
import { echoHandler, platforms, serve } from './http-app.js';

class SetAvatar {
  @IsInt() id: number;
  @IsOptional() @IsInt() width?: number;
  @ApiProperty({ description: 'A square picture.' }) @FileField() avatar: { buffer: Buffer };
}
class AddPhotos {
  @FileField() photos: object[];
  @FileField({ optional: true }) cover?: object;
}
class Import {
  static schema = z.strictObject({
    sheet: z.file().max(10).mime(['text/csv', 'text/plain']),
    extras: z.array(z.file()).optional(),
  });
}
class Attach {
  static schema = z.strictObject({ title: z.string().trim() });
  @FileField() file: object;
}
class Scan {
  static schema = v.object({ page: v.file() });
}
class Sign {
  @Expose({ name: 'signed_copy' }) @Allow() @FileField() signedCopy: object;
}
class Describe {
  @IsOptional() @IsString() title?: string;
  @Allow() more?: unknown;
}

describe.each(platforms)('uploads on %s', (platform) => {
  const nest = platform === 'express' ? onExpress : onFastify;
  const received = [];
  const dest = mkdtempSync(join(tmpdir(), 'uploads-'));
  let server;

  const file = (name, text = name) => new File([text], name, { type: 'text/plain' });
  async function upload(path, ...parts) {
    const body = new FormData();
    for (const [name, value] of parts) body.append(name, value);
    const response = await fetch(server.origin + path, { method: 'POST', body });
    return { status: response.status, body: await response.json(), message: received.at(-1) };
  }

  beforeAll(async () => {
    const action = (path, message, interceptor) => {
      @UseInterceptors(interceptor)
      class Action extends Endpoint('POST', path, message) {}
      return Action;
    };
    @Controller()
    class ByHand {
      @Post('by-hand')
      @UseInterceptors(nest.FileInterceptor('file'))
      handle(@FromRequest() message: Describe, @UploadedFile() uploaded) {
        return { ...message, name: uploaded.originalname };
      }
    }
    server = await serve(platform, {
      imports: [MediatorModule],
      controllers: [
        action('avatars/:id', SetAvatar, nest.FileInterceptor('avatar')),
        action('photos', AddPhotos, nest.FilesInterceptor('photos')),
        action(
          'album',
          AddPhotos,
          nest.FileFieldsInterceptor([{ name: 'photos' }, { name: 'cover' }]),
        ),
        action('any', AddPhotos, nest.AnyFilesInterceptor()),
        action('import', Import, nest.AnyFilesInterceptor()),
        action('import-from-disk', Import, nest.AnyFilesInterceptor({ dest })),
        action('attach', Attach, nest.FileInterceptor('file')),
        action('describe', Describe, nest.AnyFilesInterceptor()),
        action('scan', Scan, nest.FileInterceptor('page')),
        action('sign', Sign, nest.AnyFilesInterceptor()),
        ByHand,
      ],
      providers: [
        echoHandler([SetAvatar, AddPhotos, Import, Attach, Scan, Sign, Describe], received),
      ],
    });
  });
  afterAll(async () => {
    await server.app.close();
    rmSync(dest, { recursive: true });
  });

  it('gives the handler the file beside the other fields', async () => {
    const { status, message } = await upload('/avatars/7', ['width', '64'], ['avatar', file('a')]);
    expect([status, message]).toMatchObject([201, { id: 7, width: 64 }]);
    expect([message.avatar.originalname, message.avatar.buffer.toString()]).toEqual(['a', 'a']);
  });

  it.each([
    ['/photos', ['photos'], { photos: ['0'] }],
    ['/album', ['photos', 'cover', 'photos'], { photos: ['0', '2'], cover: ['1'] }],
    ['/any', ['photos[]', 'photos[]'], { photos: ['0', '1'] }],
  ])('fills lists and optional fields at %s', async (path, names, expected) => {
    const { message } = await upload(path, ...names.map((name, at) => [name, file(`${at}`)]));
    const namesOf = (files) => [files].flat().map(({ originalname }) => originalname);
    expect(Array.isArray(message.photos)).toBe(true);
    expect(Object.entries(message).map(([key, files]) => [key, namesOf(files)])).toEqual(
      Object.entries(expected),
    );
  });

  it.each(['/import', '/import-from-disk'])('gives z.file() a File at %s', async (path) => {
    const { message } = await upload(path, ['sheet', file('s', 'a,b')], ['extras', file('e')]);
    expect([await message.sheet.text(), message.extras[0].name]).toEqual(['a,b', 'e']);
    const { status, body } = await upload(path, ['sheet', file('s', 'a'.repeat(11))]);
    expect([status, Object.keys(body.errors)]).toEqual([400, ['sheet']]);
  });

  it("gives valibot's file() a File", async () => {
    expect(await (await upload('/scan', ['page', file('p')])).message.page.text()).toBe('p');
  });

  it('takes a file under the name that @Expose gives it, and text under neither name', async () => {
    const { message } = await upload('/sign', ['signed_copy', file('s')]);
    expect(message.signedCopy.originalname).toBe('s');
    const { body } = await upload('/sign', ['signedCopy[path]', 'a'], ['signed_copy[path]', 'a']);
    expect(Object.keys(body.errors)).toEqual(['signedCopy', 'signed_copy']);
  });

  it('keeps a file field beside a schema that changes the message', async () => {
    const { message } = await upload('/attach', ['title', ' a '], ['file', file('f')]);
    expect(message).toMatchObject({ title: 'a', file: { originalname: 'f' } });
  });

  it.each([
    ['/describe', [['scan', file('a')]], 'file scan should not exist'],
    ['/describe', [['more', file('a')]], 'file more should not exist'],
    [
      '/any',
      [
        ['photos', file('a')],
        ['x', file('b')],
      ],
      'file x should not exist',
    ],
    [
      '/any',
      [
        ['photos', file('a')],
        ['cover', file('b')],
        ['cover', file('c')],
      ],
      'one file, not 2',
    ],
    ['/avatars/7', [['width', '1']], 'avatar must be a file'],
    ['/avatars/7', [['avatar', '']], 'avatar must be a file'],
    [
      '/any',
      [
        ['photos', file('a')],
        ['cover[path]', 'secret.txt'],
      ],
      'cover must be a file',
    ],
    ['/any?cover[path]=secret.txt', [['photos', file('a')]], 'cover must be a file'],
  ])('refuses what does not fit at %s (%#)', async (path, parts, cause) => {
    const before = received.length;
    const { status, body } = await upload(path, ...parts);
    expect([status, body.message]).toEqual([400, [expect.stringContaining(cause)]]);
    expect(received).toHaveLength(before);
  });

  it('takes no JSON for a file', async () => {
    const { body } = await server.call('POST', '/photos', { photos: [{ path: 'secret.txt' }] });
    expect(body.message).toEqual(['photos must be a file, sent as multipart/form-data']);
  });

  it('leaves a file to a method that takes it itself', async () => {
    const { body } = await upload('/by-hand', ['title', 't'], ['file', file('f')]);
    expect(body).toEqual({ title: 't', name: 'f' });
  });

  it('keeps the numbers in brackets as keys', async () => {
    const { body } = await upload('/describe', ['more[77]', '5'], ['more[3][9]', '2']);
    expect(body).toEqual({ more: { 77: '5', 3: { 9: '2' } } });
  });

  it('refuses a text part that is not UTF-8', async () => {
    const part = '--b\r\nContent-Disposition: form-data; name="title"\r\n\r\ncaf\xe9\r\n--b--\r\n';
    const headers = { 'content-type': 'multipart/form-data; boundary=b' };
    const body = Buffer.from(part, 'latin1');
    const response = await fetch(`${server.origin}/describe`, { method: 'POST', headers, body });
    expect([response.status, (await response.json()).code]).toEqual([415, 'UNSUPPORTED_BODY']);
    expect((await upload('/describe', ['title', '\uFFFD'])).body).toEqual({ title: '\uFFFD' });
  });

  it('shows the file fields in OpenAPI', () => {
    const { paths } = SwaggerModule.createDocument(server.app, new DocumentBuilder().build());
    const contentOf = (path) => (paths[path].post.requestBody as any).content;
    const binary = { type: 'string', format: 'binary' };
    const form = (properties, required) => ({
      'multipart/form-data': { schema: { type: 'object', properties, required } },
    });
    const avatar = { ...binary, description: 'A square picture.' };
    const list = { type: 'array', items: binary };
    expect(contentOf('/avatars/{id}')).toEqual(
      form({ width: expect.anything(), avatar }, ['avatar']),
    );
    expect(contentOf('/photos')).toEqual(form({ photos: list, cover: binary }, ['photos']));
    expect(contentOf('/import')).toEqual(form({ sheet: binary, extras: list }, ['sheet']));
    expect(Object.keys(contentOf('/describe'))).toEqual(['application/json']);
  });
});
