import { stateOf } from '../keyring/life.js';
import type { HeldKey } from '../store/holdings.js';
import type { Desk, Draft } from './desk.js';
import { invalid } from './refusal.js';
import { earliest, timeText, type Changeover } from './times.js';

/** Never lengthens a life: it can only bring its end nearer. */
export function retire(desk: Desk, key: HeldKey, { atMs, graceMs }: Changeover): HeldKey {
  const retiresAtMs = Math.min(key.life.retiresAtMs ?? atMs, atMs);
  const notAfterMs = earliest(key.life.notAfterMs, atMs + graceMs) ?? atMs;
  const detail = `sends until ${timeText(retiresAtMs)}, accepted until ${timeText(notAfterMs)}`;
  return desk.update(key, { life: { ...key.life, retiresAtMs, notAfterMs } }, 'retire', detail);
}

export function checkNoGap({ life, name }: Pick<Draft, 'life' | 'name'>, atMs: number): void {
  if ((life.notBeforeMs ?? 0) > atMs || (life.notAfterMs ?? Infinity) <= atMs) {
    throw invalid(`the next ${name} would not be valid at ${timeText(atMs)}, when it takes over`);
  }
}

/**
 * Adds a key that takes over at a set time. It is accepted at once, and those before it stay
 * accepted through the grace, so neither end has to change at the same moment as the other.
 * Gives the new key, then the old ones.
 */
export function succeed(
  desk: Desk,
  draft: Draft,
  changeover: Changeover,
  action: string,
  others: readonly HeldKey[] = [],
): [HeldKey, ...HeldKey[]] {
  const old = [...desk.versions(draft.name), ...others].filter(
    (key) => desk.isAccepted(key) && key.life.retiresAtMs === undefined,
  );
  const startsAtMs = changeover.atMs > desk.nowMs ? changeover.atMs : undefined;
  const replaces = old.map(({ id, life }) => ({ id, life }));
  const key = desk.add({ ...draft, life: { ...draft.life, startsAtMs }, replaces }, action);
  return [key, ...old.map((each) => retire(desk, each, changeover))];
}

/** Calls off a rotation whose new key has not started, so that the old keys carry on. */
export function reinstate(desk: Desk, successor: HeldKey): HeldKey[] {
  if (stateOf(successor.life, desk.nowMs) !== 'pending') return [];
  return (successor.record.replaces ?? []).flatMap(({ id, life }) => {
    const key = desk.keys.find((each) => each.id === id && desk.isAccepted(each));
    const isUntouched = key !== undefined && key.life.retiresAtMs === successor.life.startsAtMs;
    return isUntouched
      ? [desk.update(key, { life }, 'reinstate', `in place of ${successor.id}`)]
      : [];
  });
}
