import { MediatorConfigurationError } from 'nestjs-mediator';
import { mapOf, OPTIONS_UNKNOWN } from '../app/app-map.js';
import { type Invocation, withApp } from '../app/open-app.js';
import { count } from '../terminal.js';

export function check(invocation: Invocation): Promise<void> {
  const { args, terminal } = invocation;
  return withApp(invocation, args.has('boot') ? 'boot' : 'preview', (app) => {
    const { problems, optionsKnown, description } = app.inspection;
    const warnings = [
      ...new Set(app.inspection.warnings),
      ...(optionsKnown ? [] : [OPTIONS_UNKNOWN]),
    ];
    for (const warning of warnings) terminal.note(`Warning: ${warning}`);
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
    if (args.has('strict') && warnings.length > 0) {
      throw new Error(
        `--strict allows no warning, and there ${warnings.length === 1 ? 'is 1' : `are ${warnings.length}`}.`,
      );
    }
    const { events, routes, sagas } = mapOf(app);
    const checked = [
      count(description.handlers.length, 'handler'),
      count(events.flatMap((event) => event.description.subscribers).length, 'subscriber'),
      count(routes.length, 'action'),
      ...(sagas.length > 0 ? [count(sagas.length, 'saga')] : []),
    ];
    terminal.line(`No problems in ${checked.join(', ')}.`);
  });
}
