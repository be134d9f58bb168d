import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import type { Response } from 'express';

const DESCRIPTION =
  'A multi-tenant project tracker, built on nestjs-mediator. Press **Authorize** and paste a ' +
  'token. `X-Workspace-ID` and `X-Namespace-ID` are needed only to leave your defaults.';

/** Serves Swagger UI at `/docs`, where `/` leads too, and the OpenAPI document at `/docs-json`. */
export function serveSwagger(app: INestApplication): void {
  const config = new DocumentBuilder()
    .setTitle('Workspaces')
    .setDescription(DESCRIPTION)
    .setVersion('1.0.0')
    .addBearerAuth({ type: 'http', scheme: 'bearer', bearerFormat: 'opaque' })
    .addSecurityRequirements('bearer')
    // TenancyModule adds X-Workspace-ID to the routes that read it.
    .addGlobalParameters({
      name: 'X-Namespace-ID',
      in: 'header',
      required: false,
      schema: { type: 'string', format: 'uuid' },
    })
    .build();
  SwaggerModule.setup('docs', app, () => SwaggerModule.createDocument(app, config), {
    customSiteTitle: 'Workspaces API',
    // By default Swagger UI sends the document's address to a validator on the internet.
    swaggerOptions: { validatorUrl: null, tagsSorter: 'alpha' },
  });
  app.getHttpAdapter().get('/', (_request, response: Response) => response.redirect('/docs'));
}
