import type { ExecutionContext } from '@nestjs/common';
import { InvalidTenantIdError } from './errors.js';
import { headerValues } from './headers.js';

/** Reads the id that a request asks for, or gives `undefined` when it asks for none in this way. */
export type TenantSource = (request: unknown, host?: ExecutionContext) => string | undefined;

const ID = /^[\w.:@-]{1,128}$/;

/** Where a client puts the id, as OpenAPI says it. */
export interface Place {
  readonly in: 'header' | 'query';
  readonly name: string;
}

const places = new WeakMap<TenantSource, Place>();

export function placeOf(source: TenantSource): Place | undefined {
  return places.get(source);
}

function at(place: Place, source: TenantSource): TenantSource {
  places.set(source, place);
  return source;
}

/** Reads an HTTP header, or a message header of gRPC, Kafka, MQTT, NATS or RabbitMQ. */
export function fromHeader(name: string): TenantSource {
  const lowerCase = name.toLowerCase();
  return at({ in: 'header', name }, (request) =>
    oneId(headerValues(request, lowerCase), `The header ${name}`),
  );
}

/** Reads a query parameter. */
export function fromQuery(name: string): TenantSource {
  return at({ in: 'query', name }, fromField('query', name, `The query parameter ${name}`));
}

/** Reads a path parameter. */
export function fromParam(name: string): TenantSource {
  return fromField('params', name, `The path parameter ${name}`);
}

/** Reads a key of `request.session`. */
export function fromSession(key: string): TenantSource {
  return (request) => {
    const session = field(request, 'session') as { get?: unknown } | undefined;
    const value =
      field(session, key) ?? (typeof session?.get === 'function' ? session.get(key) : undefined);
    return oneId(present(value), "The session's tenant");
  };
}

/** Reads a field of a microservice message, for transports with no headers, such as TCP and Redis. */
export function fromPayload(name: string): TenantSource {
  return (_request, host) =>
    host?.getType() === 'rpc'
      ? oneId(present(field(host.switchToRpc().getData(), name)), `The field ${name}`)
      : undefined;
}

/** The options of `fromSubdomain`. */
export interface SubdomainOptions {
  /** Subdomains that name no tenant. Default: `['www']`. */
  ignore?: readonly string[];
}

/** Reads the label before `domain` in the host name: `acme` in `acme.example.com`. */
export function fromSubdomain(
  domain: string,
  { ignore = ['www'] }: SubdomainOptions = {},
): TenantSource {
  // A domain that no host name ends in would send every request to its default tenant.
  if (typeof domain !== 'string' || !/^\.?[\w-]+(?:\.[\w-]+)*$/.test(domain)) {
    throw new TypeError(
      `fromSubdomain() got ${JSON.stringify(domain)}. Give it a domain with no scheme, port or wildcard, such as 'example.com'.`,
    );
  }
  const suffix = `.${domain.toLowerCase().replace(/^\./, '')}`;
  return (request) => {
    // `hostname` follows the app's own setting on whether to trust a proxy.
    const hostname = field(request, 'hostname');
    if (typeof hostname !== 'string') return undefined;
    const host = hostname.toLowerCase().replace(/\.$/, '');
    if (!host.endsWith(suffix)) return undefined;
    const label = host.slice(0, -suffix.length);
    return ignore.includes(label) ? undefined : oneId(label.split('.'), 'The subdomain');
  };
}

function fromField(holder: string, name: string, label: string): TenantSource {
  return (request) => oneId(present(field(field(request, holder), name)), label);
}

function field(holder: unknown, name: string): unknown {
  return (holder as Record<string, unknown> | null | undefined)?.[name];
}

function present(value: unknown): unknown[] {
  return value === undefined || value === null ? [] : [value];
}

function oneId(values: readonly unknown[], label: string): string | undefined {
  if (values.length === 0) return undefined;
  const [value] = values;
  if (values.length > 1 || Array.isArray(value)) {
    throw new InvalidTenantIdError(`${label} has more than one value. Send one id.`);
  }
  const id = Number.isSafeInteger(value) ? String(value) : value;
  if (typeof id === 'string' && ID.test(id)) return id;
  throw new InvalidTenantIdError(
    `${label} is ${id === '' ? 'empty' : 'malformed'}. Send an id of 1 to 128 letters, digits and "_.:@-".`,
  );
}
