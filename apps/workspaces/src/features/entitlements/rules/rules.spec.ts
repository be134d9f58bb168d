import fc from 'fast-check';
import { allowanceFor, statusAt } from './allowance.js';
import { CALENDAR_ANCHOR, cycleAt, windowStart } from './periods.js';
import { dueThresholds, judge } from './verdict.js';

const at = (text) => new Date(`${text}Z`);

describe('a billing cycle', () => {
  const anchor = at('2027-01-31T09:30');

  it.each([
    ['2027-01-31T09:30', '2027-01-31T09:30', '2027-02-28T09:30'],
    ['2027-02-28T09:29:59.999', '2027-01-31T09:30', '2027-02-28T09:30'],
    ['2027-02-28T09:30', '2027-02-28T09:30', '2027-03-31T09:30'],
    ['2027-03-30T12:00', '2027-02-28T09:30', '2027-03-31T09:30'],
    ['2027-05-01T00:00', '2027-04-30T09:30', '2027-05-31T09:30'],
    ['2028-02-28T12:00', '2028-01-31T09:30', '2028-02-29T09:30'],
    ['2026-12-01T00:00', '2026-11-30T09:30', '2026-12-31T09:30'],
  ])('anchored on the 31st runs, at %s, from %s to %s', (now, start, end) => {
    expect(cycleAt(anchor, at(now))).toEqual({ start: at(start), end: at(end) });
  });

  it('holds its instant, and starts where the one before it ends', () => {
    const date = fc.date({
      min: at('1970-01-01T00:00'),
      max: at('2200-01-01T00:00'),
      noInvalidDate: true,
    });
    fc.assert(
      fc.property(date, date, (anchor, now) => {
        const { start, end } = cycleAt(anchor, now);
        expect(start <= now && now < end).toBe(true);
        expect(cycleAt(anchor, end).start).toEqual(end);
        expect([28, 29, 30, 31]).toContain((+end - +start) / 86_400_000);
      }),
      { seed: 1 },
    );
  });

  it('bounds monthly usage only', () => {
    const now = at('2027-03-10T00:00');
    const cycle = cycleAt(anchor, now);
    expect(windowStart({ kind: 'never' }, cycle, now)).toBeNull();
    expect(windowStart({ kind: 'monthly' }, cycle, now)).toEqual(cycle.start);
    expect(windowStart({ kind: 'rolling', days: 7 }, cycle, now)).toEqual(
      at('2027-03-03T00:00:00.001'),
    );
  });
});

describe('an allowance', () => {
  const now = at('2027-06-15T00:00');
  const held = (seats, more = {}) => ({
    namespaceId: null,
    base: false,
    status: 'active',
    billingAnchor: at('2027-01-05T00:00'),
    expiresAt: null,
    package: { limits: seats === undefined ? {} : { seats } },
    ...more,
  });
  const boost = (kind, more = {}) => ({ feature: 'seats', kind, expiresAt: null, ...more });
  const allowance = (packages, boosts = [], pool = {}) =>
    allowanceFor(
      { code: 'seats', type: 'limit', workspaceWide: false, ...pool },
      { namespaceId: 'client', packages, boosts },
      now,
    );

  it('adds up active packages and running boosts', () => {
    const packages = [
      held(10),
      held(5),
      held(100, { status: 'suspended' }),
      held(100, { status: 'cancelled' }),
      held(100, { expiresAt: now }),
    ];
    const boosts = [
      boost('add', { amount: 2 }),
      boost('add', { amount: 100, expiresAt: now }),
      boost('add', { amount: 100, feature: 'other' }),
    ];
    expect(allowance(packages, boosts)).toMatchObject({ access: 'granted', limit: 17 });
  });

  it('has no limit when a package, a boost or the type of the feature says so', () => {
    expect(allowance([held(1), held(true)]).limit).toBe(Infinity);
    expect(allowance([held(1)], [boost('unlimited')]).limit).toBe(Infinity);
    expect(allowance([held(1)], [], { type: 'unlimited' }).limit).toBe(Infinity);
    expect(allowance([], [boost('enable')], { type: 'boolean' }).access).toBe('granted');
  });

  it('tells a suspension from a feature that was never included', () => {
    expect(allowance([held(5, { status: 'suspended' })]).access).toBe('suspended');
    expect(allowance([held(undefined, { status: 'suspended' })]).access).toBe('not_included');
    expect(allowance([], [], { type: 'unlimited' }).access).toBe('not_included');
  });

  it("takes the namespace's own packages before the workspace's", () => {
    const own = (seats, more = {}) => held(seats, { namespaceId: 'client', ...more });
    const workspace = { namespaceId: null, limit: 10 };
    expect(allowance([held(10), own(2)])).toMatchObject({ namespaceId: 'client', limit: 2 });
    expect(allowance([held(10), own(0)])).toMatchObject({ namespaceId: 'client', limit: 0 });
    expect(allowance([held(10), own(undefined)])).toMatchObject(workspace);
    expect(allowance([held(10), own(2, { status: 'suspended' })])).toMatchObject(workspace);
    expect(allowance([held(10), own(2, { namespaceId: 'other' })])).toMatchObject(workspace);
    expect(allowance([held(10), own(2)], [], { workspaceWide: true })).toMatchObject(workspace);
  });

  it("follows the base package's anchor, and the calendar with no package", () => {
    const billingAnchor = at('2027-02-20T00:00');
    expect(allowance([held(1), held(1, { base: true, billingAnchor })])).toMatchObject({
      billingAnchor,
    });
    expect(allowance([]).billingAnchor).toBe(CALENDAR_ANCHOR);
  });

  it('keeps a cancelled package cancelled past its end', () => {
    expect(statusAt({ status: 'cancelled', expiresAt: now }, now)).toBe('cancelled');
    expect(statusAt({ status: 'suspended', expiresAt: now }, now)).toBe('expired');
  });
});

describe('a verdict', () => {
  const limited = (limit) => ({ access: 'granted' as const, limit });

  it('allows exactly what fits', () => {
    expect(judge(limited(3), 2, 1)).toEqual({
      allowed: true,
      unlimited: false,
      limit: 3,
      used: 2,
      remaining: 1,
      percentage: 66.6,
      nearLimit: false,
      reason: null,
    });
    expect(judge(limited(3), 2, 2)).toMatchObject({ allowed: false, reason: 'limit_reached' });
  });

  it('is near the limit over 80%, not at it', () => {
    expect(judge(limited(100), 80, 1).nearLimit).toBe(false);
    expect(judge(limited(100), 81, 1).nearLimit).toBe(true);
  });

  it('stays meaningful above the limit, at a limit of zero and with none', () => {
    expect(judge(limited(3), 6, 1)).toMatchObject({ remaining: 0, percentage: 200 });
    expect(judge(limited(0), 0, 1)).toMatchObject({ allowed: false, percentage: null });
    expect(judge(limited(Infinity), 9, 1)).toMatchObject({
      allowed: true,
      unlimited: true,
      limit: null,
      remaining: null,
    });
  });
});

describe('a threshold', () => {
  const start = at('2027-06-01T00:00');

  it('is due from the moment it is reached', () => {
    expect(dueThresholds(79, 100, {}, start)).toEqual([]);
    expect(dueThresholds(80, 100, {}, start)).toEqual([80]);
    expect(dueThresholds(100, 100, {}, start)).toEqual([80, 90, 100]);
    expect(dueThresholds(100, Infinity, {}, start)).toEqual([]);
  });

  it('is due once in a period', () => {
    expect(dueThresholds(95, 100, { 80: +start, 90: +start - 1 }, start)).toEqual([90]);
  });
});
