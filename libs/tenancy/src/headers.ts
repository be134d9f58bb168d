type Headers = Record<string, unknown>;

/** The places where Node and Nest's transports keep headers. A request has one of them. */
interface Carrier {
  headers?: Headers;
  rawHeaders?: string[];
  raw?: { rawHeaders?: string[] };
  /** NATS. */
  getHeaders?(): (Headers & { keys?(): string[]; values?(name: string): string[] }) | undefined;
  /** Kafka and RabbitMQ. */
  getMessage?(): { headers?: Headers; properties?: { headers?: Headers } } | undefined;
  /** MQTT. */
  getPacket?(): { properties?: { userProperties?: Headers } } | undefined;
  /** gRPC's `Metadata`. */
  getMap?: unknown;
  get?(name: string): unknown[];
}

/** Every value that a request has for a header. `name` is in lower case. */
export function headerValues(request: unknown, name: string): unknown[] {
  return valuesOf((request ?? {}) as Carrier, name).map((value) =>
    Buffer.isBuffer(value) ? value.toString() : value,
  );
}

function valuesOf(carrier: Carrier, name: string): unknown[] {
  if (carrier.headers) {
    // Node joins most repeated headers, and drops the repeats of some.
    const raw = carrier.rawHeaders ?? carrier.raw?.rawHeaders ?? [];
    const sent = raw.filter(
      (_, index) => index % 2 === 1 && raw[index - 1]?.toLowerCase() === name,
    );
    return sent.length > 1 ? sent : lookUp(carrier.headers, name);
  }
  if (carrier.getMap && carrier.get) return carrier.get(name);
  const nats = carrier.getHeaders?.();
  if (typeof nats?.keys === 'function') {
    return nats
      .keys()
      .flatMap((key) => (key.toLowerCase() === name ? (nats.values?.(key) ?? []) : []));
  }
  const message = carrier.getMessage?.();
  const mqtt = carrier.getPacket?.()?.properties?.userProperties;
  return lookUp(nats ?? message?.headers ?? message?.properties?.headers ?? mqtt ?? {}, name);
}

function lookUp(headers: Headers, name: string): unknown[] {
  return Object.keys(headers).flatMap((key) =>
    key.toLowerCase() === name ? (headers[key] ?? []) : [],
  );
}
