import 'reflect-metadata';
import { MessageName } from 'nestjs-mediator';
import { fakeSaga } from 'nestjs-mediator/testing';
import { Fulfilment, Paid, Placed, Release, Reserve } from './shop.module.js';

describe('fakeSaga', () => {
  const fulfilment = new Fulfilment();

  it('records what the steps of a saga ask for', () => {
    const saga = fakeSaga(undefined, { key: '42' });
    fulfilment.start(new Placed('42'), saga);
    expect(saga).toMatchObject({
      status: 'running',
      state: { total: 12n },
      timers: { payment: 86_400_000 },
    });
    expect(saga.enqueued).toStrictEqual([{ command: new Reserve('42'), undo: new Release('42') }]);

    fulfilment.paid(new Paid('42'), saga);
    expect(saga).toMatchObject({ status: 'completed', clearedTimers: ['payment'] });
    expect(saga.timers).toEqual({});
  });

  it('starts from a given state, and keeps the reason for an abort', () => {
    const saga = fakeSaga({ total: 1n });
    fulfilment.expired(saga);
    expect(saga).toMatchObject({ state: { total: 1n }, status: 'aborted', reason: 'not paid' });
    expect(() => saga.complete()).toThrow(/both called/);
  });

  it('records a command as it was, and refuses one that cannot be stored', () => {
    @MessageName('test.pack')
    class Pack {
      constructor(readonly items: unknown[]) {}
    }
    const saga = fakeSaga(['book']);
    saga.enqueue(new Pack(saga.state), { undo: new Pack(saga.state) });
    saga.state.pop();
    expect(saga.enqueued).toEqual([{ command: new Pack(['book']), undo: new Pack(['book']) }]);
    expect(() => saga.enqueue(new Pack([() => 1]))).toThrow(/cannot be stored/);
  });

  it('refuses what is no command or no time', () => {
    expect(() => fakeSaga().enqueue({})).toThrow(/a plain object/);
    expect(() => fakeSaga().enqueue(new Reserve('1'), { undo: Release })).toThrow(
      /the class Release/,
    );
    expect(() => fakeSaga().setTimer('payment', NaN)).toThrow(/Give ms or a Date/);
  });
});
