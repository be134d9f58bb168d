import { DeadlockException } from '@mikro-orm/core';
import { ExplainConflicts } from './conflicts.js';

const explained = (error: Error) => new ExplainConflicts().handle({}, () => Promise.reject(error));

test('the loser of a deadlock is told to try again, and other errors stay as they are', async () => {
  const other = new Error('other');
  await expect(explained(new DeadlockException(other))).rejects.toMatchObject({
    status: 409,
    code: 'CHANGED_MEANWHILE',
  });
  await expect(explained(other)).rejects.toBe(other);
});
