import semver from 'semver';
import type { ServiceDefinition } from './service.js';

/** What start-up has to say about the loaded services on `today`, which is `YYYY-MM-DD`. */
export function checkServices(
  services: readonly ServiceDefinition[],
  today: string,
): { problems: string[]; warnings: string[] } {
  const problems = services.flatMap((service) => [
    ...definitionProblems(service, services),
    ...dependencyProblems(service, services, today),
  ]);
  const warnings = services
    .filter(({ deprecatedOn, sunsetOn }) =>
      [deprecatedOn, sunsetOn].some((day) => hasCome(day, today)),
    )
    .map(
      ({ code, sunsetOn }) =>
        `${code} is deprecated${sunsetOn ? `; its sunset is ${sunsetOn}` : ''}.`,
    );
  return { problems: [...new Set(problems)], warnings };
}

function* definitionProblems(
  { code, version, deprecatedOn, sunsetOn }: ServiceDefinition,
  services: readonly ServiceDefinition[],
): Generator<string> {
  if (services.filter((other) => other.code === code).length > 1) {
    yield `Two services have the code ${code}. Rename one.`;
  }
  if (!semver.valid(version)) yield `${code} has the version "${version}". Use one such as 1.0.0.`;
  for (const day of [deprecatedOn, sunsetOn]) {
    if (day !== undefined && new Date(day).toJSON()?.slice(0, 10) !== day) {
      yield `${code} has the date "${day}". Use YYYY-MM-DD.`;
    }
  }
}

function* dependencyProblems(
  { code, requires = {}, optional = {} }: ServiceDefinition,
  services: readonly ServiceDefinition[],
  today: string,
): Generator<string> {
  for (const [name, range] of Object.entries({ ...optional, ...requires })) {
    const found = services.find((other) => other.code === name);
    const required = Object.hasOwn(requires, name);
    if (!found) {
      if (required) yield `${code} requires ${name} ${range}, which is not loaded. Add its module.`;
    } else if (!semver.satisfies(found.version, range)) {
      yield `${code} needs ${name} ${range}, but ${found.version} is loaded. Update one of them.`;
    } else if (required && hasCome(found.sunsetOn, today)) {
      yield `${code} requires ${name}, whose sunset was ${found.sunsetOn}. Move it off ${name}.`;
    }
  }
}

function hasCome(day: string | undefined, today: string): boolean {
  return day !== undefined && day <= today;
}
