import { Injectable } from '@nestjs/common';
import type { MediatorContext, Policy } from 'nestjs-mediator';
import { OPERATOR } from '../../platform/security/callers.js';
import { holdsAll } from '../teams/permissions.js';

/** Both sides of a contract may read it: the operator, and whoever manages the billing. */
@Injectable()
export class BillingPolicy implements Policy {
  allows(_message: unknown, { principal }: MediatorContext): boolean {
    return (
      principal?.id === OPERATOR.id ||
      holdsAll(principal?.permissions, ['workspace.manage_billing'])
    );
  }
}
