import { jest } from '@jest/globals';
import { Injectable, Logger, Scope } from '@nestjs/common';
import { IsString } from 'class-validator';
import {
  AllowAnonymous,
  Authorize,
  CommandHandler,
  type MediatorContext,
  MessageName,
  Notification,
  RequirePermission,
  SendOn,
  SkipGlobalPipelines,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { settle } from '../support/settle.js';
import { problemsOf, start } from './app.js';

@MessageName('notes.edit')
class Edit {
  @IsString() owner: string;
  constructor(owner: unknown = 'ann') {
    this.owner = owner as string;
  }
}

function handler(...decorators: any[]) {
  @CommandHandler(Edit)
  class EditHandler {
    handle = () => 200;
  }
  for (const decorate of decorators) decorate(EditHandler);
  return EditHandler;
}

async function guarded(...decorators: any[]) {
  const { mediator, context } = await start({ providers: [handler(...decorators)] });
  return (principal: any, message = new Edit()) =>
    context.run({ principal }, () => mediator.send(message)).catch((error) => error.getStatus());
}

const holding = (...permissions: string[]) => ({ id: 'ann', permissions });

describe('@RequirePermission', () => {
  it('needs one name of each decorator, and no skip removes it', async () => {
    const status = await guarded(
      RequirePermission('a', 'b'),
      RequirePermission('c'),
      SkipGlobalPipelines(),
    );
    expect(await status(undefined)).toBe(401);
    expect(await status({ id: 'ann' })).toBe(403);
    expect(await status({ id: 'ann', permissions: 'a c *' })).toBe(403);
    expect(await status(holding('a', 'b'))).toBe(403);
    expect(await status(holding('b', 'c'))).toBe(200);
    expect(await status(holding('*'))).toBe(200);
    expect(await status(SYSTEM_PRINCIPAL)).toBe(200);
  });

  it('logs why a principal with no list of permissions is refused, and tells the client nothing', async () => {
    const { mediator, context } = await start({ providers: [handler(RequirePermission('a'))] });
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    const responseTo = (principal: any) =>
      context
        .run({ principal }, () => mediator.send(new Edit()))
        .catch((error) => error.getResponse());
    const usual = await responseTo(holding('b'));
    expect(await responseTo({ userId: 7, token: 'secret' })).toEqual(usual);
    expect(await responseTo({ id: 'ann', permissions: 'a' })).toEqual(usual);
    const lines = warn.mock.calls.map(([line]) => line);
    warn.mockRestore();
    expect(lines).toEqual([
      expect.stringMatching(
        /^notes.edit .*403.* no permissions field \(its fields: userId, token\)/,
      ),
      expect.stringContaining("has 'a' in its permissions field"),
    ]);
  });

  it('holds on every entry', async () => {
    class Happened {}
    const onError = jest.fn();
    const { app, mediator, context } = await start({
      providers: [
        handler(
          RequirePermission('a'),
          SendOn(Happened, () => new Edit()),
        ),
      ],
      options: { onError },
    });
    await context.run({ principal: holding('z') }, async () => {
      const refusal = { code: 'FORBIDDEN' };
      await expect(mediator.send(new Edit(), { validate: false })).rejects.toMatchObject(refusal);
      await expect(mediator.sendToChannel('notes.edit', { owner: 'ann' })).rejects.toMatchObject(
        refusal,
      );
      await expect(mediator.publish(new Happened())).rejects.toMatchObject(refusal);
      mediator.sendInBackground(new Edit());
      await settle(app, { allowFailures: true });
      expect(onError.mock.calls[0]![0]).toMatchObject(refusal);
    });
  });

  it("is inherited from a message's parent, and names the permission only to developers", async () => {
    @RequirePermission('secret.name')
    class Admin {}
    class Purge extends Admin {}
    @CommandHandler(Purge)
    class PurgeHandler {
      handle() {}
    }
    const { mediator, context } = await start({ providers: [PurgeHandler] });
    const error: any = await context
      .run({ principal: holding() }, () => mediator.send(new Purge()))
      .catch((e) => e);
    expect(error.message).toContain('Purge needs the permission secret.name');
    expect(error.getResponse()).toEqual({
      statusCode: 403,
      error: 'Forbidden',
      code: 'FORBIDDEN',
      message: 'You are not allowed to do this.',
    });
  });
});

describe('@Authorize', () => {
  const asked: unknown[] = [];
  @Injectable({ scope: Scope.REQUEST })
  class Owner {
    async allows({ owner }: Edit, context: MediatorContext) {
      asked.push(owner);
      return owner === 'everyone' || owner === context.principal?.id;
    }
  }

  it('asks the policy, only of valid messages and known callers', async () => {
    const status = await guarded(Authorize(Owner));
    expect(await status(undefined, new Edit(7))).toBe(401);
    expect(await status(holding(), new Edit(7))).toBe(400);
    expect(await status(holding('*'), new Edit('bob'))).toBe(403);
    expect(await status(holding(), new Edit('ann'))).toBe(200);
    expect(asked).toEqual(['bob', 'ann']);
  });

  it('lets the policy judge anonymous callers under @AllowAnonymous', async () => {
    const status = await guarded(Authorize(Owner), AllowAnonymous());
    expect(await status(undefined, new Edit('everyone'))).toBe(200);
    expect(await status(undefined, new Edit('ann'))).toBe(401);
  });

  it('takes only true for a yes', async () => {
    class Sloppy {
      allows = () => 'no' as never;
    }
    expect(await (await guarded(Authorize(Sloppy)))(holding())).toBe(403);
  });

  it('stops start-up for a class that is no policy, or for contradictory rules', async () => {
    const providers = [
      handler(Authorize(class Empty {} as never), AllowAnonymous(), RequirePermission('a')),
    ];
    expect(await problemsOf({ providers })).toEqual([
      expect.stringContaining('both @AllowAnonymous and @RequirePermission'),
      expect.stringContaining('Empty, which has no allows()'),
    ]);
  });
});

describe('an unguarded handler', () => {
  const text = expect.stringContaining('EditHandler handles notes.edit with no authorization rule');

  it('stops start-up under deny, unless it is open on purpose or a subscriber', async () => {
    const options = { authorization: { unguarded: 'deny' as const } };
    expect(await problemsOf({ providers: [handler()], options })).toEqual([text]);
    @Notification(Edit)
    class Subscriber {
      handle() {}
    }
    const { mediator } = await start({
      providers: [handler(AllowAnonymous()), Subscriber],
      options,
    });
    expect(await mediator.send(new Edit())).toBe(200);
  });

  it('is logged under warn', async () => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
    await start({ providers: [handler()], options: { authorization: { unguarded: 'warn' } } });
    expect(warn.mock.calls).toEqual([[text]]);
    warn.mockRestore();
  });
});
