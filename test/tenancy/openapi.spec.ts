import 'reflect-metadata';
import { Controller, Get, Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApiHeader, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { IsString } from 'class-validator';
import { Endpoint } from 'nestjs-mediator/actions';
import {
  fromHeader,
  fromQuery,
  fromSubdomain,
  TenancyModule,
  WithoutTenant,
} from 'nestjs-mediator/tenancy';
import { adapterFor, moduleOf, platforms } from '../actions/http-app.js';

@Injectable()
class Access {
  resolve() {
    return undefined;
  }
}
class GetOrder {
  @IsString() id: string;
}
class GetOrderAction extends Endpoint('GET', 'orders/:id', GetOrder) {}
@WithoutTenant()
class PublicAction extends Endpoint('GET', 'public/:id', GetOrder) {}
@Controller()
class Plain {
  @Get('plain') plain() {}
  @Get('health') @WithoutTenant() health() {}
  @Get('own') @ApiHeader({ name: 'x-workspace-id', required: true }) own() {}
}

describe.each(platforms)("the tenant's header in OpenAPI, on %s", (platform) => {
  async function parametersWith(sources, builder = new DocumentBuilder()) {
    const imports = [TenancyModule.forRoot({ sources, access: Access, idFormat: 'uuid' })];
    const root = moduleOf({ imports, controllers: [GetOrderAction, PublicAction, Plain] });
    const app = await NestFactory.create(root, adapterFor(platform), { logger: false });
    const { paths } = SwaggerModule.createDocument(app, builder.build());
    await app.close();
    return (path) => (paths[path].get.parameters as any[]).filter((each) => each.in !== 'path');
  }

  it('is on each route that looks for a tenant, and gives way to @ApiHeader', async () => {
    const at = await parametersWith([fromQuery('workspace'), fromHeader('X-Workspace-ID')]);
    const header = {
      name: 'X-Workspace-ID',
      in: 'header',
      description: 'The id of the tenant to act in.',
      required: false,
      schema: { type: 'string', format: 'uuid' },
    };
    expect(['/orders/{id}', '/plain'].map(at)).toEqual([[header], [header]]);
    expect(['/public/{id}', '/health'].map(at)).toEqual([[], []]);
    expect(at('/own')).toMatchObject([{ name: 'x-workspace-id', required: true }]);
  });

  it('is there once beside a global parameter of its name', async () => {
    const builder = new DocumentBuilder().addGlobalParameters({ name: 'X-Org', in: 'header' });
    expect((await parametersWith([fromHeader('X-Org')], builder))('/plain')).toHaveLength(1);
  });

  it('is the query parameter where no header is read, and absent where neither is', async () => {
    const byQuery = await parametersWith([fromQuery('workspace')]);
    expect(byQuery('/orders/{id}')).toMatchObject([{ name: 'workspace', in: 'query' }]);
    expect((await parametersWith([fromSubdomain('example.com')]))('/orders/{id}')).toEqual([]);
  });
});
