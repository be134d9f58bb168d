import { Get } from '@nestjs/common';
import { ApiResponse, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { MediatorModule } from 'nestjs-mediator';
import { Api, Endpoint, Prefix } from 'nestjs-mediator/actions';
import { echoHandler, serve } from './http-app.js';

class Ping {}

@Api()
@ApiResponse({ status: 201, description: 'class', type: String })
class Described extends Endpoint('POST', 'described', Ping) {}

@Api()
@ApiResponse({ status: 404, description: 'class' })
class OnlyErrors extends Endpoint('GET', 'errors', Ping) {}

@Api()
@ApiResponse({ status: 200, description: 'class' })
class OnBoth {
  @Get('both')
  @ApiResponse({ status: 200, description: 'method' })
  handle() {}
}

const Shared = Endpoint('GET', 'shared', Ping);

@Prefix('first')
@ApiResponse({ status: 200, description: 'class' })
class First extends Shared {}

@Prefix('second')
class Second extends Shared {}

it("shows the response that an action's class describes, unless its method has one", async () => {
  const { app } = await serve('express', {
    imports: [MediatorModule],
    controllers: [Described, OnlyErrors, OnBoth, First, Second],
    providers: [echoHandler(Ping)],
  });
  const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
  await app.close();

  const responses = Object.entries(paths).map(([path, { get, post }]) => [
    path,
    (get ?? post)?.responses,
  ]);
  expect(Object.fromEntries(responses)).toEqual({
    '/api/described': {
      201: {
        description: 'class',
        content: { 'application/json': { schema: { type: 'string' } } },
      },
    },
    '/api/errors': { 200: { description: '' }, 404: { description: 'class' } },
    '/api/both': { 200: { description: 'method' } },
    '/first/shared': { 200: { description: 'class' } },
    '/second/shared': { 200: { description: '' } },
  });
});
