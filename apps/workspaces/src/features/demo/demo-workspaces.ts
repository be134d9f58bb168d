/** The demo workspaces' ids are fixed, so that every seeder can find them. */
export const DEMO_WORKSPACES = {
  acme: 'ac3e0000-0000-4000-8000-000000000001',
  globex: '910be000-0000-4000-8000-000000000002',
} as const;
