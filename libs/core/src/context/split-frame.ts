import type { ContextStore, Frame } from './frame.js';

type Position = Pick<Frame, 'transaction' | 'locals'>;

/** The frames that are at one position for now, and go back from it together. */
const groups = new WeakMap<Frame, Frame[]>();

/**
 * Gives the rest of the calling function a frame of its own. The result moves that frame, and gives
 * the function that moves it back. Two moves in one function may be undone in either order.
 */
export function splitFrame(store: ContextStore): (position: Position) => () => void {
  const before = store.frame;
  const frame = { ...before };
  store.storage.enterWith(frame);
  return (position) => {
    const group = [Object.assign(frame, position)];
    groups.set(frame, group);
    return () => {
      const outer = groups.get(before);
      for (const each of group.splice(0)) {
        Object.assign(each, { transaction: before.transaction, locals: before.locals });
        outer?.push(each);
        if (outer) groups.set(each, outer);
        else groups.delete(each);
      }
    };
  };
}
