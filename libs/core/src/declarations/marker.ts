import type { Class } from '../messages/message.js';
import { classDecorator, declarationsOf, type Mark } from './declarations.js';
import { requireMediator } from './missing-mediator.js';

/** A class decorator that carries a value for an extension to read. Made by `createMarker`. */
export interface Marker<T> {
  (value: T): ClassDecorator;
  /** The values on a class and its parents: the parents' first, then top to bottom. */
  read(target: Class): readonly T[];
}

/** The options of `createMarker`. */
export interface MarkerOptions {
  /** The `name` of the extension that acts on the marker. Without it, start-up fails. */
  requires?: string;
  /** Where the marker belongs: on handlers and messages (the default), on actions, or anywhere. */
  on?: 'handler' | 'controller' | 'any';
  /** @internal The value is a message class that the controller sends or, under `'any'`, binds. */
  sends?: boolean;
}

/** Creates a decorator that is never silently ignored. `name` is how errors spell it: `'@Audited'`. */
export function createMarker<T = void>(name: string, options: MarkerOptions = {}): Marker<T> {
  const decorate = (value: T): ClassDecorator =>
    classDecorator(name, (declarations, target) => {
      (declarations.marks ??= []).unshift({ marker, value });
      if (marker.on === 'handler') requireMediator(target);
    });
  const marker: Marker<T> & Mark['marker'] = Object.assign(decorate, {
    markerName: name,
    requires: options.requires,
    on: options.on ?? 'handler',
    sends: options.sends,
    read: (target: Class) => valuesOf(marker, declarationsOf(target).marks),
  });
  return marker;
}

const NONE: readonly never[] = Object.freeze([]);

export function valuesOf<T>(marker: Marker<T>, marks: readonly Mark[] | undefined): readonly T[] {
  if (!marks) return NONE;
  return marks.filter((mark) => Object.is(mark.marker, marker)).map((mark) => mark.value as T);
}
