export interface Reply {
  status: number;
  headers: Headers;
  /** Parsed where it is JSON. */
  body: any;
}

/** One caller of the API. A path with no leading slash, or one like `/projects`, is under /api/v1. */
export class Client {
  constructor(
    private readonly url: string,
    readonly token = '',
    readonly userId = '',
    readonly email = '',
    private readonly headers: Record<string, string> = {},
  ) {}

  with(headers: Record<string, string>) {
    const { url, token, userId, email } = this;
    return new Client(url, token, userId, email, { ...this.headers, ...headers });
  }

  in(workspaceId: string) {
    return this.with({ 'x-workspace-id': workspaceId });
  }

  get = (path: string) => this.request('GET', path);
  post = (path: string, body?: unknown) => this.request('POST', path, body);
  patch = (path: string, body?: unknown) => this.request('PATCH', path, body);
  put = (path: string, body?: unknown) => this.request('PUT', path, body);
  delete = (path: string) => this.request('DELETE', path);

  /** Posts, and resolves to the body. Anything but success is an error. */
  async create(path: string, body?: unknown) {
    const reply = await this.post(path, body);
    if (reply.status < 300) return reply.body;
    throw new Error(`POST ${path} answered ${reply.status}: ${JSON.stringify(reply.body)}`);
  }

  async request(method: string, path: string, body?: unknown): Promise<Reply> {
    const fromRoot = /^\/(api\/|health|docs)/.test(path);
    const response = await fetch(
      this.url + (fromRoot ? path : `/api/v1/${path.replace(/^\//, '')}`),
      {
        method,
        headers: {
          ...(this.token && { authorization: `Bearer ${this.token}` }),
          ...(body !== undefined && { 'content-type': 'application/json' }),
          ...this.headers,
        },
        ...(body !== undefined && { body: JSON.stringify(body) }),
      },
    );
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.startsWith('application/json');
    const { status, headers } = response;
    return { status, headers, body: isJson ? JSON.parse(text) : text };
  }
}

/** Repeats `check` until it stops throwing. */
export async function eventually<T>(check: () => T | Promise<T>, limit = 20_000): Promise<T> {
  const deadline = Date.now() + limit;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  }
}
