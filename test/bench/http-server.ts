// The server of http.bench.ts: one route, as a plain controller or as an action.
import 'reflect-metadata';
import {
  Body,
  Controller,
  Injectable,
  Module,
  type ModuleMetadata,
  Param,
  ParseIntPipe,
  Patch,
  ValidationPipe,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { IsArray, IsInt, IsOptional, IsString, Length, Min } from 'class-validator';

const [platform, style] = process.argv.slice(2);

class Changes {
  @IsString() @Length(1, 100) name!: string;
  @IsOptional() @IsInt() @Min(0) budget?: number;
  @IsOptional() @IsArray() @IsString({ each: true }) tags?: string[];
}

@Injectable()
class Projects {
  update(id: number, { name }: Changes): Promise<object> {
    return Promise.resolve({ id, name });
  }
}

function plainController(): ModuleMetadata {
  @Controller('api/projects')
  class ProjectsController {
    constructor(private readonly projects: Projects) {}

    @Patch(':id')
    update(@Param('id', ParseIntPipe) id: number, @Body() changes: Changes): Promise<object> {
      return this.projects.update(id, changes);
    }
  }
  return { controllers: [ProjectsController], providers: [Projects] };
}

async function endpoint(): Promise<ModuleMetadata> {
  const { CommandHandler, MediatorModule } = await import('nestjs-mediator');
  const { Api, Endpoint, Prefix } = await import('nestjs-mediator/actions');
  const { z } = await import('zod');

  class WithRules extends Changes {
    @IsInt() id!: number;
  }
  class WithSchema {
    static schema = z.object({
      id: z.int(),
      name: z.string().min(1).max(100),
      budget: z.int().min(0).optional(),
      tags: z.array(z.string()).optional(),
    });
    id!: number;
    name!: string;
  }
  const Update = style === 'endpoint-zod' ? WithSchema : WithRules;

  @CommandHandler(Update)
  class UpdateHandler {
    constructor(private readonly projects: Projects) {}

    handle(command: WithRules | WithSchema): Promise<object> {
      return this.projects.update(command.id, command);
    }
  }

  @Api()
  @Prefix('projects')
  class UpdateAction extends Endpoint('PATCH', ':id', Update) {}

  return {
    imports: [MediatorModule],
    controllers: [UpdateAction],
    providers: [Projects, UpdateHandler],
  };
}

@Module(style === 'controller' ? plainController() : await endpoint())
class AppModule {}

const adapter =
  platform === 'Fastify'
    ? new (await import('@nestjs/platform-fastify')).FastifyAdapter()
    : new (await import('@nestjs/platform-express')).ExpressAdapter();
const app = await NestFactory.create(AppModule, adapter, { logger: false });
if (style === 'controller') {
  app.useGlobalPipes(
    new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true, transform: true }),
  );
}
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => process.exit());
process.on('message', () => process.send?.(process.cpuUsage()));
process.send?.(await app.getUrl());
