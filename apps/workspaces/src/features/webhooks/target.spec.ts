import { isPublicAddress } from './public-address.js';
import { checkTarget, RefusedTargetError } from './target.js';

// Nothing here opens a socket: the check is a pure function, and names resolve from this table.
const NAMES = {
  'public.test': ['11.0.0.1', '2a00::1'],
  'private.test': ['10.0.0.5'],
  'mixed.test': ['11.0.0.1', 'fd00::1'],
  'empty.test': [],
};
const resolve = async (name) => NAMES[name] ?? Promise.reject(new Error('ENOTFOUND'));
const check = (url, allowPrivate = false) => checkTarget(url, { allowPrivate, resolve });

describe('an address', () => {
  it.each([
    ...['0.0.0.0', '127.0.0.1', '127.255.255.255', '10.0.0.0', '10.255.255.255'],
    ...['172.16.0.0', '172.31.255.255', '192.168.0.1', '169.254.0.0', '169.254.255.255'],
    ...['100.64.0.0', '100.127.255.255', '198.18.0.1', '224.0.0.1', '255.255.255.255'],
    ...['::', '::1', 'fe80::1', 'fe80::1%eth0', 'fc00::1', 'fd00::1', 'ff02::1'],
    ...['::ffff:10.0.0.1', '::ffff:7f00:1', '64:ff9b::a00:1', '2002:a00:1::', '2001::1'],
    ...['', 'localhost', '1.2.3'],
  ])('"%s" is not public', (address) => {
    expect(isPublicAddress(address)).toBe(false);
  });

  it.each([
    ...['9.255.255.255', '11.0.0.0', '172.15.255.255', '172.32.0.0', '169.253.255.255'],
    ...['169.255.0.0', '100.63.255.255', '100.128.0.0', '223.255.255.255', '2a00::1'],
  ])('"%s" is public', (address) => {
    expect(isPublicAddress(address)).toBe(true);
  });
});

describe('a webhook target', () => {
  it('passes with the addresses that were checked', async () => {
    expect(await check('https://public.test/hook')).toEqual({
      url: new URL('https://public.test/hook'),
      addresses: NAMES['public.test'],
    });
    expect((await check('http://[2a00::1]:8080/')).addresses).toEqual(['2a00::1']);
  });

  it.each([
    'http://127.0.0.1/',
    'http://169.254.1.1/',
    'http://2130706433/',
    'http://0x7f.1/',
    'http://012.0.0.1/',
    'http://[::1]/',
    'http://[::ffff:192.168.0.1]/',
    'https://private.test/',
    'https://mixed.test/',
  ])('%s is refused unless private targets are allowed', async (url) => {
    await expect(check(url)).rejects.toThrow('must resolve to public addresses only');
    await expect(check(url, true)).resolves.toHaveProperty('addresses');
  });

  it.each([
    'not a url',
    'ftp://public.test/',
    'https://user:password@public.test/',
    'https://unknown.test/',
    'https://empty.test/',
  ])('%s is always refused', async (url) => {
    await expect(check(url)).rejects.toThrow(RefusedTargetError);
    await expect(check(url, true)).rejects.toThrow(RefusedTargetError);
  });
});
