import { type Command, Query } from '@nestjs/cqrs';

/** A class, whatever its constructor takes. Abstract classes count. */
export type Class<T = unknown> = abstract new (...args: never[]) => T;

/** A query answered item by item: read it with `Mediator.stream`, handle it with an async generator. */
export class StreamQuery<T> extends Query<AsyncIterable<T>> {}

/** What sending `M` resolves to. */
export type ResultOf<M> = M extends Command<infer R> ? R : M extends Query<infer R> ? R : unknown;

/** The shape of a command or query handler. */
export interface Handler<M, R = ResultOf<M>> {
  handle(message: M): R | Promise<R>;
}
