import { createHmac } from 'node:crypto';
import http from 'node:http';
import https from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import type { Target } from './target.js';

export interface Post {
  /** The same on every attempt, so that a receiver can drop repeats. */
  deliveryId: string;
  body: string;
  secret: string;
  signal: AbortSignal | undefined;
}

/** Sends a signed body and resolves to the status. It follows no redirect and reads no reply. */
export function post(target: Target, { deliveryId, body, secret, signal }: Post): Promise<number> {
  const headers = {
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(body),
    'X-Delivery-ID': deliveryId,
    'X-Signature': createHmac('sha256', secret).update(body).digest('hex'),
  };
  const options = { method: 'POST', headers, signal, agent: false, lookup: pinnedTo(target) };
  const { request } = target.url.protocol === 'https:' ? https : http;

  return new Promise((resolve, reject) => {
    request(target.url, options, (response) => {
      resolve(response.statusCode!);
      response.destroy();
    })
      .on('error', reject)
      .end(body);
  });
}

function pinnedTo({ addresses }: Target): LookupFunction {
  const found = addresses.map((address) => ({ address, family: isIP(address) }));
  return (_hostname, { all }, done) =>
    all ? done(null, found) : done(null, found[0]!.address, found[0]!.family);
}
