import { jest } from '@jest/globals';
import { Controller, Injectable, Logger, Post, SetMetadata, UseGuards } from '@nestjs/common';
import * as cqrs from '@nestjs/cqrs';
import { Mutation, Query } from '@nestjs/graphql';
import { EventPattern, MessagePattern } from '@nestjs/microservices';
import { OmitType, PartialType } from '@nestjs/swagger';
import { SubscribeMessage } from '@nestjs/websockets';
import { Type } from 'class-transformer';
import { IsInt, ValidateNested } from 'class-validator';
import {
  AllowAnonymous,
  Authorize,
  CommandHandler,
  MediatorModule,
  MessageName,
  Notification,
  Pipeline,
  RequirePermission,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { Endpoint, FromRequest } from 'nestjs-mediator/actions';
import { echoHandler, serve } from '../actions/http-app.js';
import { problemsOf, start } from './app.js';

let warnings: unknown[];
beforeEach(() => {
  warnings = [];
  jest.spyOn(Logger.prototype, 'warn').mockImplementation((text) => void warnings.push(text));
});
afterEach(() => jest.restoreAllMocks());

@MessageName('refund')
@RequirePermission('refund')
class Refund {
  @IsInt() amount = 1;
}

describe('a handler whose method Nest calls too', () => {
  class Open {}

  it.each([
    ['@MessagePattern', MessagePattern('a'), "a microservice's handler"],
    ['@EventPattern', EventPattern('a'), "a microservice's handler"],
    ['@Mutation', Mutation('a'), 'a GraphQL resolver'],
    ['@Query', Query(() => String), 'a GraphQL resolver'],
    ['@SubscribeMessage', SubscribeMessage('a'), "a gateway's handler"],
    ['@OnEvent', SetMetadata('EVENT_LISTENER_METADATA', [{ event: 'a' }]), 'an @OnEvent listener'],
    ['@Cron', SetMetadata('SCHEDULER_TYPE', 1), 'a scheduled task'],
  ])('stops start-up under %s, if it has a check to skip', async (_, entry: any, noun) => {
    const handler = (...decorators: any[]) => {
      class Both {
        @entry handle() {}
      }
      for (const decorate of decorators) decorate(Both);
      return { providers: [Both] };
    };
    const refusal = [expect.stringContaining(`handle() is also ${noun}`)];
    expect(await problemsOf(handler(CommandHandler(Refund)))).toEqual(refusal);
    expect(await problemsOf(handler(Notification(Open), RequirePermission('a')))).toEqual(refusal);
    await start(handler(CommandHandler(Open)));
  });

  it('stops start-up where execute() is a route', async () => {
    @Controller()
    @cqrs.CommandHandler(Refund)
    class Refunds {
      @Post() async execute() {}
    }
    expect(await problemsOf({ controllers: [Refunds] })).toEqual([
      expect.stringContaining('execute() is also a route'),
    ]);
  });
});

it("runs an instance's checks on a channel whose handler takes only the name", async () => {
  const { mediator, context } = await start({ providers: [echoHandler('refund')] });
  const send = (amount) =>
    mediator.sendToChannel('refund', Object.assign(new Refund(), { amount }));
  await expect(send(1)).rejects.toThrow('needs a principal');
  await context.run({ principal: SYSTEM_PRINCIPAL }, async () => {
    await expect(send('x')).rejects.toThrow('amount must be an integer');
    expect(await send(2)).toEqual({ amount: 2 });
  });
});

it('warns of a mapped type that is left with no rule', async () => {
  class Amend extends PartialType(OmitType(Refund, [])) {}
  @AllowAnonymous()
  class Quote extends PartialType(Refund) {}
  await start({ providers: [echoHandler([Amend, Quote])] });
  expect(warnings).toEqual([expect.stringContaining('Amend extends a mapped type of Refund')]);
});

it('warns of a rule on a bound class that has no handler', async () => {
  class Filter {
    @IsInt() page: number;
  }
  @Controller()
  class Refunds {
    @Post('a') refund(@FromRequest() _refund: Refund) {}
    @Post('b') list(@FromRequest() _filter: Filter) {}
  }
  @Notification(Refund)
  class Books {
    handle() {}
  }
  await start({ controllers: [Refunds], providers: [echoHandler(Refund)] });
  await start({ controllers: [Refunds], providers: [Books] });
  expect(warnings).toEqual([]);
  await start({ controllers: [Refunds] });
  expect(warnings).toEqual([
    expect.stringContaining('binds Refund, which has no handler, so its @RequirePermission'),
  ]);
});

it('does not take a promise for a known caller', async () => {
  @Injectable()
  class NotBanned {
    allows(_message, { principal }) {
      return !principal.isBanned;
    }
  }
  @Authorize(NotBanned)
  class Comment {}
  class CommentAction extends Endpoint('POST', 'comments', Comment) {}
  const received = [];
  const { app, call } = await serve('express', {
    imports: [MediatorModule.forRoot({ principal: (async ({ user }) => user) as any })],
    providers: [echoHandler(Comment, received)],
    controllers: [CommentAction],
  });
  const { status } = await call('POST', '/comments', {}).finally(() => app.close());
  expect([status, received]).toEqual([500, []]);

  const { mediator, context } = await start({ providers: [echoHandler(Comment)] });
  await expect(
    context.run({ principal: Promise.resolve() as any }, () => mediator.send(new Comment())),
  ).rejects.toThrow('The principal is a promise');
});

describe('a check that nothing would run', () => {
  class Open {}
  class Yes {
    allows() {
      return true;
    }
  }
  const handler = (...decorators: any[]) => {
    const type = echoHandler(Open);
    for (const decorate of decorators) decorate(type);
    return { providers: [type] };
  };

  it('stops start-up on a policy or a pipeline that no module lists', async () => {
    @RequirePermission('a')
    class Guarded extends Yes {
      handle(message, next) {
        return next(message);
      }
    }
    expect(await problemsOf(handler(Authorize(Guarded), Pipeline(Guarded)))).toEqual([
      expect.stringContaining('Guarded is a pipeline'),
      expect.stringContaining('Guarded is a policy'),
    ]);
  });

  it('is refused as a second argument of @Authorize', () => {
    expect(() => (Authorize as any)(Yes, Yes)).toThrow('Repeat the decorator');
  });

  it("is warned of as a Nest guard on a handler, unless it guards the class's routes", async () => {
    const guard = UseGuards({ canActivate: () => false });
    @guard
    @Controller()
    @CommandHandler(Open)
    class WithRoute {
      handle() {}
      @Post() route() {}
    }
    await start({ controllers: [WithRoute] });
    expect(warnings).toEqual([]);
    await start(handler(guard));
    expect(warnings).toEqual([expect.stringContaining('EchoHandler has @UseGuards')]);
  });

  it('is warned of on a nested class that has no handler', async () => {
    class Batch {
      @ValidateNested() @Type(() => Refund) refunds: Refund[];
    }
    await start({ providers: [echoHandler([Batch, Refund])] });
    expect(warnings).toEqual([]);
    await start({ providers: [echoHandler(Batch)] });
    expect(warnings).toEqual([expect.stringContaining('Refund is only nested in Batch')]);
  });

  it('is warned of once on a step of pipe()', async () => {
    const { providers } = handler(RequirePermission('a'));
    const { mediator } = await start({ providers });
    await mediator.pipe(1, providers);
    await mediator.pipe(2, providers);
    expect(warnings).toEqual([expect.stringContaining('EchoHandler is a step of pipe()')]);
  });
});
