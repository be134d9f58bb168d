import 'reflect-metadata';
import {
  All,
  Controller,
  Get,
  Inject,
  Injectable,
  Param,
  Post,
  Req,
  Scope,
  UnauthorizedException,
  Version,
  VersioningType,
} from '@nestjs/common';
import { APP_GUARD, ModulesContainer, NestFactory, REQUEST, RouterModule } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { IsString, ValidateNested } from 'class-validator';
import { CommandHandler, MediatorConfigurationError, MediatorModule } from 'nestjs-mediator';
import {
  ActionsModule,
  Api,
  describeActions,
  Endpoint,
  FromRequest,
  Middleware,
  Name,
  Prefix,
  Priority,
  UrlGenerator,
  Web,
} from 'nestjs-mediator/actions';
import { AsyncLocalStorage } from 'node:async_hooks';
import { adapterFor, moduleOf, platforms, serve } from './http-app.js';

/** An action that answers with its own name. Decorators are given top to bottom. */
function action(name, route, ...decorators) {
  const type = {
    [name]: class {
      handle() {
        return name;
      }
    },
  }[name];
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, 'handle');
  for (const decorate of [route].flat()) decorate(type.prototype, 'handle', descriptor);
  for (const decorate of (decorators.length > 0 ? decorators : [Web()]).toReversed())
    decorate(type);
  return type;
}

const trace = (name) => (request, response, next) => {
  response.setHeader('x-trace', `${response.getHeader('x-trace') ?? ''}${name};`);
  next();
};

describe.each(platforms)('routing on %s', (platform) => {
  let server;
  const start = async (...args) => (server = await serve(platform, ...args));
  const answers = (...paths) => Promise.all(paths.map(async (p) => (await server.get(p)).body));
  const traceOf = async (path, headers = {}) =>
    (await server.get(path, headers)).headers.get('x-trace');
  const problemsOf = async (metadata) => {
    const error = await start(metadata).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(MediatorConfigurationError);
    return error.problems;
  };
  afterEach(async () => {
    await server?.app.close();
    server = undefined;
  });

  describe('order', () => {
    it.each([[[]], [[ActionsModule]]])(
      'lets a fixed route win over an earlier parameter, in any module (imports: %p)',
      async (imports) => {
        const other = moduleOf({ controllers: [action('Me', Get('users/me'))] }, 'OtherModule');
        await start({
          imports: [...imports, other],
          controllers: [
            action('ById', Get('users/:id'), Priority(100)),
            action('Current', Get('users/current')),
          ],
        });
        expect(await answers('/users/current', '/users/me', '/users/7')).toEqual([
          'Current',
          'Me',
          'ById',
        ]);
      },
    );

    it('orders actions against ordinary controllers, both ways', async () => {
      await start({
        controllers: [
          action('PlainById', Get('a/:id'), Controller()),
          action('Fixed', Get('a/new')),
          action('ById', Get('b/:id')),
          action('PlainFixed', Get('b/new'), Controller()),
        ],
      });
      expect(await answers('/a/new', '/a/1', '/b/new', '/b/1')).toEqual([
        'Fixed',
        'PlainById',
        'PlainFixed',
        'ById',
      ]);
    });

    it('ranks text with a parameter over a parameter, and that over a wildcard', async () => {
      await start({
        controllers: [
          action('Rest', All(platform === 'fastify' ? 'f/*' : 'f/*rest')),
          action('Any', Get('f/:name')),
          action('Json', Get('f/:name.json')),
        ],
      });
      expect(await answers('/f/a.json', '/f/a', '/f/a/b')).toEqual(['Json', 'Any', 'Rest']);
    });

    it("keeps Nest's own sorting of ordinary routes", async () => {
      const controllers = [
        action('PlainById', Get('a/:id'), Controller()),
        action('PlainFixed', Get('a/new'), Controller()),
        action('Traced', Get('b'), Middleware(trace('b'))),
      ];
      await start({ controllers }, undefined, { routeResolutionStrategy: 'specificity' });
      expect([await answers('/a/new'), await traceOf('/b')]).toEqual([['PlainFixed'], 'b;']);
    });

    it.each([
      ['no priority', Web(), Web(), {}, 'Left'],
      ['the higher priority', Priority(1), Priority(2), {}, 'Left'],
      ['the higher priority, against the fixed segment', Priority(2), Priority(1), {}, 'Right'],
      ['the lower, if asked', Priority(1), Priority(2), { priorityDirection: 'asc' }, 'Right'],
      ['no group over a group', Priority(1), Priority(9, { group: 'a' }), {}, 'Right'],
      ['the alphabet', Priority(1, { group: 'a' }), Priority(9, { group: 'b' }), {}, 'Right'],
    ])('settles crossing routes by %s', async (_, right, left, options, winner) => {
      const metadata = {
        imports: [ActionsModule.forRoot(options)],
        controllers: [action('Right', Get(':x/b'), right), action('Left', Get('a/:y'), left)],
      };
      if (platform === 'fastify' && winner === 'Right') {
        expect(await problemsOf(metadata)).toEqual([expect.stringMatching(/Right.*Left.*Fastify/)]);
        return;
      }
      await start(metadata);
      expect(await answers('/a/b', '/z/b', '/a/z')).toEqual([winner, 'Right', 'Left']);
    });
  });

  describe('start-up', () => {
    it.each([[[]], [[ActionsModule]]])(
      'names both sides of a duplicate route or name (imports: %p)',
      async (imports) => {
        const controllers = [
          action('ById', Get('users/:id'), Name('users.show')),
          action('BySlug', Get('users/:slug'), Priority(5)),
          action('Other', Post('users/:id'), Name('users.show')),
        ];
        expect(await problemsOf({ imports, controllers })).toEqual([
          expect.stringMatching(/ById \(AppModule\) and Other .* 'users.show'. Change one @Name/),
          expect.stringMatching(/:id of ById .* and GET \/users\/:slug of BySlug .* Remove one/),
        ]);
      },
    );

    it("puts its problems in the mediator's one report", async () => {
      class Order {
        @ValidateNested() lines: unknown[];
      }
      @CommandHandler(Order)
      class NoMethod {}
      @Api()
      class NoRoute {}
      @Api()
      class TwoRoutes {
        @Get('a') a() {}
        @Get('b') b() {}
      }
      const problems = await problemsOf({
        imports: [ActionsModule.forRoot({ groups: { web: [undefined] }, unknownField: 'ignore' })],
        providers: [NoMethod],
        controllers: [
          NoRoute,
          TwoRoutes,
          action('Guarded', Get('c'), Middleware('auht')),
          class extends Endpoint('POST', 'orders', Order) {},
        ],
      });
      expect(problems).toEqual(
        [
          /NoMethod .* no handle/,
          /no option unknownField\./,
          /group 'web' .* circular import/,
          /NoRoute is an action with no route/,
          /TwoRoutes is an action with several routes: a, b/,
          /Guarded .* group 'auht', which is not defined/,
          /Order.lines .* Add @Type/,
        ].map((pattern) => expect.stringMatching(pattern)),
      );
    });

    it('refuses an order that cannot be arranged', async () => {
      const controllers = [
        action('Wide', Get('a/:y/:z'), Priority(3)),
        action('Cross', Get(':x/b/:z'), Priority(2)),
        action('Narrow', Get('a/:y/c'), Priority(1)),
      ];
      expect(await problemsOf({ controllers })).toContainEqual(
        expect.stringMatching(/each would have to come before another.*Wide.*Narrow.*Cross/),
      );
    });

    it('refuses options that are given twice', async () => {
      const imports = [{ groups: {} }, { unknownFields: 'ignore' }].map((options) =>
        ActionsModule.forRoot(options),
      );
      expect(await problemsOf({ imports })).toEqual([expect.stringContaining('more than once')]);
    });

    it('applies middleware and order in every app made from a testing module', async () => {
      const controllers = [
        action('ById', Get('u/:id')),
        action('Me', Get('u/me'), Middleware(trace('me'))),
      ];
      const module = await Test.createTestingModule({ controllers }).compile();
      await (await module.createNestApplication(adapterFor(platform)).init()).close();
      server = { app: module.createNestApplication(adapterFor(platform)) };
      await server.app.listen(0, '127.0.0.1');
      const response = await fetch(`${await server.app.getUrl()}/u/me`);
      expect([await response.text(), response.headers.get('x-trace')]).toEqual(['Me', 'me;']);
    });
  });

  describe('decorators', () => {
    it('give the same route in any stacking order, and repeat top to bottom', async () => {
      const stack = (id) => [
        Api(),
        Prefix(id),
        Name(id),
        Controller('end'),
        Middleware(trace('m')),
      ];
      await start({
        imports: [ActionsModule.forRoot({ groups: { api: [trace('api')], web: [trace('web')] } })],
        controllers: [
          action('Down', Get(), ...stack('down')),
          action('Up', Get(), ...stack('up').toReversed()),
          action('Top', Get(), Controller('end'), Api(), Prefix('top')),
          action('Twice', Get(), Prefix('/a/'), Name('x.'), Web(), Prefix('b'), Name('y')),
        ],
      });
      const paths = ['/api/down/end', '/api/up/end', '/api/top/end', '/a/b'];
      expect(await answers(...paths)).toEqual(['Down', 'Up', 'Top', 'Twice']);
      expect(await Promise.all(paths.map((path) => traceOf(path)))).toEqual([
        'api;m;',
        'api;m;',
        'api;',
        'web;',
      ]);
      expect(server.app.get(UrlGenerator).url('x.y')).toBe('/a/b');
    });

    it('are inherited, all but the name', async () => {
      const Base = action('Base', Get(), Api(), Prefix('a'), Name('a'), Middleware(trace('base')));
      @Prefix('b')
      @Middleware(trace('child'))
      class Child extends Base {}
      await start({ controllers: [Base, Child] });
      expect([await traceOf('/api/a'), await traceOf('/api/a/b')]).toEqual([
        'base;',
        'base;child;',
      ]);
    });
  });

  describe('middleware', () => {
    it('runs in order, once, and for its own route alone', async () => {
      const shared = trace('shared');
      await start({
        imports: [ActionsModule.forRoot({ groups: { api: [shared], auth: [trace('auth')] } })],
        controllers: [
          action('ById', Get('u/:id'), Middleware(trace('1'), 'auth'), Api(), Middleware(shared)),
          action('Me', Get('api/u/me')),
          action('Write', Post('api/u/:id')),
        ],
      });
      expect(await traceOf('/api/u/7')).toBe('shared;1;auth;');
      expect(await traceOf('/api/u/me')).toBeNull();
      expect((await server.call('POST', '/api/u/7')).headers.get('x-trace')).toBeNull();
    });

    it('runs for its own version alone', async () => {
      const controllers = ['1', '2'].map((v) =>
        action(`V${v}`, [Get('u'), Version(v)], Middleware(trace(v))),
      );
      await start({ imports: [ActionsModule], controllers }, (app) =>
        app.enableVersioning({ type: VersioningType.HEADER, header: 'x-version' }),
      );
      expect(await traceOf('/u', { 'x-version': '2' })).toBe('2;');
      expect(await traceOf('/u', { 'x-version': '1' })).toBe('1;');
    });

    it('comes before global guards, can refuse, and keeps its async context', async () => {
      const store = new AsyncLocalStorage<string>();
      @Injectable()
      class Tokens {
        users = { secret: 'ada' };
      }
      @Injectable()
      class Authenticate {
        constructor(private readonly tokens: Tokens) {}
        async use(request, response, next) {
          const token = await Promise.resolve(request.headers.token);
          if (token === 'slow-down') return void response.writeHead(429).end();
          if (token === 'expired') return next(new UnauthorizedException('expired'));
          if (token === 'forged') throw new UnauthorizedException('forged');
          request.user = this.tokens.users[token];
          store.run('kept', next);
        }
      }
      @Middleware(Authenticate)
      class Me {
        @Get('me') handle(@Req() request) {
          return `${request.user} ${store.getStore()}`;
        }
      }
      const guard = { canActivate: (context) => !!context.switchToHttp().getRequest().user };
      await start({
        imports: [MediatorModule],
        providers: [Tokens, { provide: APP_GUARD, useValue: guard }],
        controllers: [Me],
      });
      const as = (token) => server.get('/me', { token });
      expect((await as('secret')).body).toBe('ada kept');
      expect((await as('unknown')).status).toBe(403);
      expect((await as('slow-down')).status).toBe(429);
      expect((await as('expired')).body).toMatchObject({ statusCode: 401, message: 'expired' });
      expect((await as('forged')).body).toMatchObject({ statusCode: 401, message: 'forged' });
    });

    it("shares the request's providers with its action", async () => {
      @Injectable({ scope: Scope.REQUEST })
      class Visit {
        notes = [];
        constructor(@Inject(REQUEST) readonly request) {}
      }
      @Injectable()
      class Note {
        constructor(private readonly visit: Visit) {}
        use(_request, _response, next) {
          this.visit.notes.push(this.visit.request.headers.note);
          next();
        }
      }
      @Middleware(Note)
      class Show {
        constructor(private readonly visit: Visit) {}
        @Get('v') handle() {
          return this.visit.notes;
        }
      }
      await start({ imports: [ActionsModule], providers: [Visit], controllers: [Show] });
      const both = await Promise.all(['a', 'b'].map((note) => server.get('/v', { note })));
      expect(both.map(({ body }) => body)).toEqual([['a'], ['b']]);
    });

    it('stops start-up when it could not run', async () => {
      class Missing {}
      @Injectable()
      class Needy {
        constructor(readonly missing: Missing) {}
        use() {}
      }
      class NoUse {}
      const controllers = [action('A', Get('a'), Middleware(Needy, NoUse))];
      expect(await problemsOf({ imports: [ActionsModule], controllers })).toEqual([
        expect.stringMatching(/Needy of A .* cannot be built/),
        expect.stringMatching(/NoUse of A .* has no use\(\)/),
      ]);
      expect(await problemsOf({ controllers })).toEqual([
        expect.stringMatching(/would never run .* Import ActionsModule/),
      ]);
    });
  });

  it('generates URLs that reach their action, with prefix, version and module path', async () => {
    @Api()
    @Prefix('projects')
    @Name('projects.show')
    class Show {
      @Get(':id') @Version('2') handle(@Param('id') id) {
        return id;
      }
    }
    const feature = moduleOf({ controllers: [Show] }, 'FeatureModule');
    await start(
      {
        imports: [ActionsModule, feature, RouterModule.register([{ path: 'f', module: feature }])],
        controllers: [action('Health', Get('health'), Name('health'), Middleware(trace('h')))],
      },
      (app) => app.setGlobalPrefix('app', { exclude: ['health'] }).enableVersioning(),
    );
    const urls = server.app.get(UrlGenerator);
    const url = urls.url('projects.show', { id: 'a/b ü?#%', tag: ['x&', 2], none: undefined });
    expect(url).toBe('/app/v2/f/api/projects/a%2Fb%20%C3%BC%3F%23%25?tag=x%26&tag=2');
    expect(await answers(url)).toEqual(['a/b ü?#%']);
    expect([urls.url('health'), await traceOf('/health')]).toEqual(['/health', 'h;']);
  });
});

it('settles what priority and specificity leave open by class name, on Express', async () => {
  const controllers = [action('B', Get('x-:a')), action('A', Get(':b.y'))];
  const { app, get } = await serve('express', { controllers });
  const answers = [(await get('/x-1.y')).body, (await get('/x-1')).body];
  await app.close();
  expect(answers).toEqual(['A', 'B']);
});

it('refuses middleware that would also run for another host, on Express', async () => {
  const hosted = Controller({ host: 'admin.localhost' });
  const controllers = [
    action('Admin', Get('a'), hosted, Middleware(trace('m'))),
    action('Any', Get('a')),
  ];
  await expect(serve('express', { controllers })).rejects.toThrow(/Admin .* bound to a host.* Any/);
});

describe('UrlGenerator', () => {
  let urls;
  beforeAll(async () => {
    const controllers = [
      action('Show', Get('p/:id'), Name('p.show')),
      action('List', Get('list{/:page}'), Name('p.list')),
      action('File', Get('files/*path'), Name('file')),
    ];
    const module = await Test.createTestingModule({
      imports: [ActionsModule],
      controllers,
    }).compile();
    urls = module.get(UrlGenerator);
  });

  it('fills optional parts and wildcards', () => {
    expect([urls.url('p.list'), urls.url('p.list', { page: 0 })]).toEqual(['/list', '/list/0']);
    expect(urls.url('file', { path: 'a b/c' })).toBe('/files/a%20b/c');
    expect(urls.url('p.list', { from: new Date(0) })).toBe(
      '/list?from=1970-01-01T00%3A00%3A00.000Z',
    );
  });

  it.each([
    ['p.shwo', {}, /No action is named 'p.shwo'.* p.show, p.list\./],
    ['p.show', {}, /needs id, which is missing/],
    ['p.show', { id: '..' }, /cannot be/],
    ['p.show', { id: '' }, /cannot be/],
    ['p.show', { id: [1, 2] }, /one value/],
    ['p.show', { id: {} }, /cannot stand in the URL/],
    ['p.show', { id: '\ud800' }, /cannot stand in the URL/],
    ['file', { path: 'a/../b' }, /cannot be/],
  ])('refuses %s with %j', (name, values, message) => {
    expect(() => urls.url(name, values)).toThrow(message);
  });
});

describe('without a server', () => {
  class Rename {
    @IsString() name: string;
  }
  @Api()
  @Name('rename')
  class RenameAction extends Endpoint('PATCH', 'p/:id', Rename) {}
  function throttle() {}
  const metadata = {
    imports: [ActionsModule.forRoot({ groups: { api: [throttle] } })],
    controllers: [RenameAction, action('Plain', Get('x'), Controller())],
  };

  it.each([true, false])('describes the actions (preview: %s)', async (preview) => {
    const options = { preview, logger: false, abortOnError: false };
    const app = await NestFactory.createApplicationContext(moduleOf(metadata), options);
    expect(describeActions(app.get(ModulesContainer))).toEqual([
      {
        action: RenameAction,
        module: 'AppModule',
        name: 'rename',
        method: 'PATCH',
        path: '/api/p/:id',
        message: Rename,
        middleware: ['throttle'],
      },
    ]);
    await app.close();
  });

  it('refuses a faulty declaration at once', () => {
    for (const decorator of [Middleware, Prefix, Name, Priority]) {
      expect(() => decorator(undefined)(class Looped {})).toThrow(/on Looped .* circular import/);
    }
    expect(() => Priority(Number.NaN)).toThrow('needs a number, but got NaN');
    expect(() => Endpoint('POST', 'a', undefined)).toThrow(/circular import/);
    expect(() => Endpoint('post', 'a', Rename)).toThrow(/Use one of GET, POST/);
    expect(() => Name('a')(Rename.prototype, 'handle')).toThrow(/Move it to the class/);
    expect(() => {
      class Loose {
        handle(@FromRequest() _message: { id: string }) {}
      }
      return Loose;
    }).toThrow(/Loose.handle cannot see a message class/);
  });
});
