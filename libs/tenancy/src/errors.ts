import { MediatorHttpError } from 'nestjs-mediator';

/** The request names its tenant with an id that is empty, malformed or repeated. */
export class InvalidTenantIdError extends MediatorHttpError<'INVALID_TENANT_ID'> {
  constructor(message: string) {
    super('INVALID_TENANT_ID', 400, message, { message });
  }
}

/** The caller may not act in the tenant that it asked for, or no such tenant exists. */
export class TenantAccessDeniedError extends MediatorHttpError<'TENANT_ACCESS_DENIED'> {
  /** @internal */
  constructor(access: string, requestedId: string) {
    super(
      'TENANT_ACCESS_DENIED',
      403,
      `${access} refused the tenant ${JSON.stringify(requestedId)}. The caller must ask for one that it belongs to.`,
      { message: 'You have no access to this tenant.' },
    );
  }
}
