// Runs the built shop. Without DATABASE_URL it gets a PostgreSQL that ends with this process.
import { startEmbeddedPostgres } from '../apps/workspaces/src/database/embedded-postgres.ts';

process.env.DATABASE_URL ||= (await startEmbeddedPostgres({ directory: '.data/shop' })).url;
await import(new URL('../dist/shop/main.js', import.meta.url).href);
