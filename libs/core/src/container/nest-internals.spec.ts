import { Controller, Get, Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, ModulesContainer, REQUEST } from '@nestjs/core';
import { CommandHandler, QueryHandler } from '@nestjs/cqrs';
import { Test } from '@nestjs/testing';
import { cqrsTargetOf } from './cqrs-internals.js';
import * as nest from './nest-internals.js';

class Plain {}
@Injectable()
class Scoped {
  constructor(@Inject(REQUEST) readonly request: unknown) {}
}
@Injectable({ scope: Scope.TRANSIENT })
class Transient {}

async function container() {
  const app = await Test.createTestingModule({
    providers: [Plain, Scoped, Transient, { provide: 'made', useFactory: () => new Plain() }],
  }).compile();
  const modules = app.get(ModulesContainer);
  const provider = (token: unknown) => nest.providersOf(modules.values(), token)[0]!;
  return {
    app,
    modules,
    provider,
    ref: provider(Plain).host!.providers.get(ModuleRef)!.instance as ModuleRef,
  };
}

it("reads a provider's class, instance and scope", async () => {
  const { provider } = await container();
  const all = [Plain, 'made', Scoped, Transient].map(provider);
  expect(all.map(nest.classOf)).toEqual([Plain, Plain, Scoped, Transient]);
  expect(all.map(nest.builtInstance)).toStrictEqual([
    new Plain(),
    new Plain(),
    undefined,
    undefined,
  ]);
  expect(all.map(nest.isSingleton)).toEqual([true, true, false, false]);
  expect(all.map(nest.isUnderConstruction)).toEqual([false, false, false, false]);
});

it('finds the root module second, and by its ModuleRef', async () => {
  const { modules, ref } = await container();
  expect(nest.moduleOf(modules, ref)).toBe([...modules.values()][1]);
  expect(nest.moduleOf(modules, ref)?.name).toBe('RootTestModule');
});

it("resolves an added provider in a request's DI context, which Nest then finds too", async () => {
  @Injectable()
  class Added {
    constructor(readonly scoped: Scoped) {}
  }
  const { app, modules, ref } = await container();
  const added = await nest.addProvider(ref, nest.moduleOf(modules, ref)!, Added);
  const request = {};
  const instance = await nest.resolveInContext(
    ref,
    added,
    nest.contextIdOfRequest(ref, request, added),
  );
  expect((instance as Added).scoped.request).toBe(request);
  expect(await app.resolve(Scoped, ContextIdFactory.getByRequest(request))).toBe(
    (instance as Added).scoped,
  );
});

it("reads the metadata of routes and of @nestjs/cqrs's handlers", () => {
  @Controller()
  @CommandHandler(Plain)
  class A {
    @Get() route() {}
    other() {}
  }
  @QueryHandler(Plain)
  class B {}
  expect([A.prototype.route, A.prototype.other].map(nest.isRoute)).toEqual([true, false]);
  expect([A, B, Plain].map(cqrsTargetOf)).toEqual([
    { kind: 'command', target: Plain },
    { kind: 'query', target: Plain },
    undefined,
  ]);
});
