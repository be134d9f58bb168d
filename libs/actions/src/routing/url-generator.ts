import { Inject, Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { parameterNames, parsePath, type Token } from './route-pattern.js';
import { routesOf } from './route-table.js';

/** A value that can stand in a URL. `null` and `undefined` leave it out. */
export type UrlValue = string | number | bigint | boolean | Date | null | undefined;

type Values = Readonly<Record<string, UrlValue | readonly UrlValue[]>>;

/** `UrlGenerator` was given a name that no action has, or values that do not fit its path. */
export class UrlGenerationError extends Error {
  override readonly name = 'UrlGenerationError';
  readonly code = 'URL_GENERATION_FAILED';
}

/** Builds the URLs of named actions. `ActionsModule` provides it. */
@Injectable()
export class UrlGenerator {
  private paths: ReadonlyMap<string, readonly Token[]> | undefined;

  /** @internal */
  constructor(@Inject(ModulesContainer) private readonly modules: ModulesContainer) {}

  /** @internal The global prefix and versioning are settled only now. */
  onModuleInit(): void {
    this.paths = this.readPaths();
  }

  /** The encoded path, with the app's prefix and version. Values that it has no place for form the query. */
  url(name: string, values: Readonly<Record<string, UrlValue | readonly UrlValue[]>> = {}): string {
    const paths = this.paths ?? this.readPaths();
    const tokens = paths.get(name);
    if (tokens === undefined) {
      const stem = String(name).split('.')[0]!;
      const near = [...paths.keys()].filter((known) => known.startsWith(stem));
      const shown = (near.length > 0 ? near : [...paths.keys()]).slice(0, 10).join(', ');
      throw new UrlGenerationError(
        `No action is named '${name}'. Add @Name('${name}') to one${shown && `, or use one of ${shown}`}.`,
      );
    }
    const inPath = parameterNames(tokens);
    const query = new URLSearchParams();
    for (const [key, value] of Object.entries(values)) {
      if (!inPath.includes(key))
        for (const text of textsOf(name, key, value)) query.append(key, text);
    }
    const path = fill(name, tokens, values) || '/';
    return query.size > 0 ? `${path}?${query.toString()}` : path;
  }

  private readPaths(): Map<string, Token[]> {
    return new Map(
      routesOf(this.modules).flatMap(({ action, paths: [path] }) =>
        action?.name === undefined || path === undefined ? [] : [[action.name, parsePath(path)]],
      ),
    );
  }
}

function fill(route: string, tokens: readonly Token[], values: Values): string {
  const given = (key: string): string[] =>
    textsOf(route, key, Object.hasOwn(values, key) ? values[key] : undefined);
  const pieces = tokens.map((token) => {
    if (token.kind === 'text') return encodeURI(token.text);
    if (token.kind === 'optional') {
      const isWanted = parameterNames(token.tokens).some((key) => given(key).length > 0);
      return isWanted ? fill(route, token.tokens, values) : '';
    }
    const texts = given(token.name);
    const segments = token.kind === 'wildcard' ? texts.flatMap((text) => text.split('/')) : texts;
    const refuse = (reason: string): never => {
      throw new UrlGenerationError(`The route '${route}' needs ${token.name}, ${reason}.`);
    };
    if (segments.length === 0) refuse(`which is missing. Pass url('${route}', { ${token.name} })`);
    if (token.kind === 'parameter' && segments.length > 1) refuse('as one value and not a list');
    // Clients resolve these before they send, even when encoded, and would reach another route.
    if (segments.some((text) => /^\.{0,2}$/.test(text))) refuse("which cannot be '', '.' or '..'");
    return segments.map((text) => encodeURIComponent(text)).join('/');
  });
  return pieces.join('');
}

function textsOf(route: string, key: string, given: Values[string]): string[] {
  return [given].flat().flatMap((value) => {
    if (value === null || value === undefined) return [];
    if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
    const isText = typeof value !== 'object' && typeof value !== 'function';
    if (isText && !/\p{Surrogate}/u.test(String(value))) return String(value);
    throw new UrlGenerationError(
      `The value of ${key} cannot stand in the URL of '${route}'. ` +
        'Pass well-formed text, a number, a boolean or a valid date.',
    );
  });
}
