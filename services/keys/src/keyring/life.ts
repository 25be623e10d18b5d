/**
 * Validity bounds every use of a key. Within it, the key protects new bundles from `startsAtMs`
 * until `retiresAtMs`, and is accepted throughout: that is what allows for delay. An absent time
 * sets no bound.
 */
export interface Life {
  readonly notBeforeMs?: number | undefined;
  readonly notAfterMs?: number | undefined;
  readonly startsAtMs?: number | undefined;
  readonly retiresAtMs?: number | undefined;
  readonly revokedAtMs?: number | undefined;
  readonly destroyedAtMs?: number | undefined;
}

export type KeyState =
  'not-yet-valid' | 'pending' | 'active' | 'retired' | 'expired' | 'revoked' | 'destroyed';

export function stateOf(life: Life, nowMs: number): KeyState {
  if (life.destroyedAtMs !== undefined) return 'destroyed';
  if (life.revokedAtMs !== undefined) return 'revoked';
  if (nowMs >= (life.notAfterMs ?? Infinity)) return 'expired';
  if (nowMs < (life.notBeforeMs ?? -Infinity)) return 'not-yet-valid';
  if (nowMs >= (life.retiresAtMs ?? Infinity)) return 'retired';
  return nowMs < (life.startsAtMs ?? -Infinity) ? 'pending' : 'active';
}

export function isAccepted(state: KeyState): boolean {
  return state === 'active' || state === 'pending' || state === 'retired';
}
