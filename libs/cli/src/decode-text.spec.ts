import { Arguments } from './arguments.js';
import { inputOf } from './commands/message-input.js';
import { readData } from './read-data.js';

describe('an argument that was not UTF-8', () => {
  const damaged = Buffer.from('café', 'latin1').toString();
  const field = (value) =>
    inputOf(undefined, undefined, new Arguments(['send', 'a', '--name', value]), {});

  it('is refused as --data, where an escape still spells U+FFFD', async () => {
    await expect(readData(`"${damaged}"`, undefined)).rejects.toThrow('--data is not valid UTF-8');
    expect(await readData('"caf\\ufffd"', undefined)).toBe(damaged);
  });

  it('is refused as a field', () => {
    expect(() => field(damaged)).toThrow('--name is not valid UTF-8');
    expect(field('café')).toEqual({ name: 'café' });
  });
});
