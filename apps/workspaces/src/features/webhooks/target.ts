import { isIP } from 'node:net';
import { isPublicAddress } from './public-address.js';

export interface TargetRules {
  allowPrivate: boolean;
  /** The IP addresses of a host name. */
  resolve: (hostname: string) => Promise<string[]>;
}

/** A URL with the addresses that passed the check. Connect to these: a name can change its answer. */
export interface Target {
  url: URL;
  addresses: string[];
}

/** The message completes a sentence that starts with "url". */
export class RefusedTargetError extends Error {
  override readonly name = 'RefusedTargetError';
}

/** Decides whether a webhook may go to this URL. It makes no connection. */
export async function checkTarget(text: string, rules: TargetRules): Promise<Target> {
  // The parser turns every spelling of an address, such as 0x7f.1, into the usual one.
  const url = URL.parse(text);
  if (!url || !['http:', 'https:'].includes(url.protocol)) {
    throw new RefusedTargetError('must be an http or https URL');
  }
  if (url.username || url.password) {
    throw new RefusedTargetError('must not hold a user name or a password');
  }

  const host = url.hostname.replace(/^\[|\]$/g, '');
  const addresses = isIP(host) ? [host] : await rules.resolve(host).catch(() => []);
  if (addresses.length > 0 && (rules.allowPrivate || addresses.every(isPublicAddress))) {
    return { url, addresses };
  }
  // One answer for both causes, so that a caller cannot learn which internal names exist.
  throw new RefusedTargetError(
    rules.allowPrivate ? 'must have a host that resolves' : 'must resolve to public addresses only',
  );
}
