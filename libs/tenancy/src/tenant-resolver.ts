import {
  type ExecutionContext,
  Inject,
  Injectable,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { type ContextKey, MediatorContext } from 'nestjs-mediator';
import { InvalidTenantIdError, TenantAccessDeniedError } from './errors.js';
import {
  TENANCY_OPTIONS,
  type TenancyOptions,
  type TenantAccess,
  type TenantGrant,
  type TenantRequest,
} from './options.js';
import { hasId } from './without-tenant.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
/** PostgreSQL's codes for text that is not a value of a column's type, and for a number out of range. */
const UNFIT_VALUE: readonly unknown[] = ['22P02', '22003'];

interface Answer extends Omit<TenantRequest, 'request'> {
  readonly grant: Promise<TenantGrant | undefined>;
}

const ANSWERS: ContextKey<Answer[]> = Symbol('tenant grants');

/** Turns what a request asks for into what the app's `access` grants. */
@Injectable()
export class TenantResolver implements OnModuleInit {
  private access: Promise<TenantAccess> | undefined;

  constructor(
    @Inject(TENANCY_OPTIONS) private readonly options: TenancyOptions,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {}

  async onModuleInit(): Promise<void> {
    // The start-up report names a missing class.
    if (typeof this.options.access === 'function') await this.findAccess();
  }

  async resolve(host: ExecutionContext): Promise<TenantGrant | undefined> {
    const request = this.context.request as
      { user?: unknown; raw?: { user?: unknown } } | undefined;
    const requestedId = this.requestedId(request, host);
    const user = request?.user ?? request?.raw?.user;
    // GraphQL comes here once for each field that has interceptors.
    const answers = this.context.shared(ANSWERS, () => []) ?? [];
    let answer = answers.find((each) => each.requestedId === requestedId && each.user === user);
    if (!answer)
      answers.push(
        (answer = { requestedId, user, grant: this.ask({ requestedId, user, request }) }),
      );
    return answer.grant;
  }

  private async ask(question: TenantRequest): Promise<TenantGrant | undefined> {
    const { requestedId } = question;
    const { name } = this.options.access;
    const access = await this.findAccess();

    let grant: TenantGrant | undefined;
    try {
      grant = await access.resolve(question);
    } catch (error) {
      const unfit =
        requestedId !== undefined &&
        UNFIT_VALUE.includes((error as { code?: unknown } | null)?.code);
      throw unfit ? Object.assign(malformed(), { cause: error }) : error;
    }
    if (!grant) {
      if (requestedId === undefined) return undefined;
      throw new TenantAccessDeniedError(name, requestedId);
    }
    if (hasId(grant.tenant)) return grant;
    throw new TypeError(
      `${name}.resolve() returned no tenant.id. Return { tenant: { id } }, or undefined to refuse.`,
    );
  }

  private requestedId(request: unknown, host: ExecutionContext): string | undefined {
    const { sources, idFormat } = this.options;
    const format = idFormat === 'uuid' ? UUID : idFormat;
    for (const source of sources) {
      const id = source(request, host);
      if (id === undefined) continue;
      // search() keeps no position between calls, as test() does for a pattern with the g flag.
      if (id === '' || (format && id.search(format) < 0)) throw malformed();
      return id;
    }
    return undefined;
  }

  private findAccess(): Promise<TenantAccess> {
    const type = this.options.access as Type<TenantAccess>;
    return (this.access ??= [...this.modules.values()].some((module) => module.hasProvider(type))
      ? Promise.resolve(this.moduleRef.get(type, { strict: false }))
      : this.moduleRef.create(type));
  }
}

function malformed(): InvalidTenantIdError {
  return new InvalidTenantIdError(
    "The tenant id is malformed. Send the id of one of the caller's tenants.",
  );
}
