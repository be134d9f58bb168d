import { Injectable } from '@nestjs/common';
import type { TenantAccess, TenantGrant, TenantRequest } from 'nestjs-mediator/tenancy';

@Injectable()
export class ShopAccess implements TenantAccess {
  // Anybody may name these two shops. A real app checks that the user belongs to the shop.
  resolve({ requestedId: id }: TenantRequest): TenantGrant | undefined {
    return id === 'acme' || id === 'globex' ? { tenant: { id } } : undefined;
  }
}
