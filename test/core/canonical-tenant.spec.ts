import { canonicalTenant } from 'nestjs-mediator';

const upper = '0B7E6F1C-5A34-4D0E-9C2B-7F1A3E5D8C90';
const lower = upper.toLowerCase();

it('puts each level that is a UUID in lower case, and no other', () => {
  const tenant = { id: upper, namespaceId: upper, region: 'EU' };
  expect(canonicalTenant(tenant)).toEqual({ id: lower, namespaceId: lower, region: 'EU' });
  expect(tenant.id).toBe(upper);
});

it('returns the same object when nothing changes', () => {
  for (const tenant of [{ id: 'Acme' }, { id: lower }, { id: `${upper}0` }, undefined]) {
    expect(canonicalTenant(tenant)).toBe(tenant);
  }
});
