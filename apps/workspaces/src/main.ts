import { greeting } from './greeting.js';
import { launch } from './launch.js';
import { readSettings, StartupError } from './platform/running/settings.js';

try {
  const app = await launch(readSettings(process.env));
  // Under `npm start` one Ctrl-C arrives twice: from the terminal, and again from npm.
  const signalled = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  console.log(await greeting(app));
  await signalled;
  await app.stop();
} catch (error) {
  console.error(error instanceof StartupError ? error.message : error);
  process.exit(1);
}
