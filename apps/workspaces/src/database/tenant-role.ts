/** Queries run as this role, which row level security binds. Migrations run as the login user. */
export const TENANT_ROLE = 'workspaces_tenant';
