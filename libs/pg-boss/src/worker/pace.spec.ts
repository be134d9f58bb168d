import { Pace } from './pace.js';

describe('claiming ahead', () => {
  it.each([
    ['slow jobs', 50, 1, 0],
    ['slow jobs on a distant database', 50, 40, 0],
    ['quick jobs', 2, 1, 50],
    ['quick jobs that a distant database holds to one a round trip', 15, 15, 20],
    ['empty jobs', 0.1, 1, 250],
  ])('for %s', (_, every, roundTrip, expected) => {
    const pace = new Pace();
    for (let n = 0; n < 500; n++) {
      pace.claimTook(roundTrip);
      pace.finished(n * every);
    }
    expect(pace.ahead(499.5 * every)).toBe(expected);
    expect(pace.ahead(500 * every + 300)).toBe(0);
  });
});
