import type { CryptoFailure, KeySelector } from '@caravan/crypto';
import type { Trust } from '../x509/trust.js';
import type { Key, Purpose } from './key.js';
import { isAccepted, stateOf } from './life.js';

/** Where the engine gets its keys. `ring` throws CryptoUnavailableError while they are away. */
export interface KeyStore {
  ring(): KeyRing;
}

/** What an operation needs of a key. */
export interface Need {
  /** Any one of these will do. */
  readonly purposes: readonly Purpose[];
  /** Reads after "no", as in "no secret for HMAC". */
  readonly description: string;
  readonly fits: (key: Key) => boolean;
  /** Breaks a tie between keys of different names. */
  readonly prefers?: (key: Key) => boolean;
}

export function failure(cause: CryptoFailure['cause'], detail: string): CryptoFailure {
  return { ok: false, cause, detail };
}

export function isFailure(value: object): value is CryptoFailure {
  return 'cause' in value;
}

export function isOwnedBy(key: Key, owner: KeySelector['owner']): boolean {
  return owner === undefined || key.owners.length === 0 || key.owners.includes(owner);
}

function serves(key: Key, need: Need): boolean {
  return need.purposes.some((purpose) => key.purposes.includes(purpose)) && need.fits(key);
}

/** The keys of a node at one moment. A change makes a new ring. */
export class KeyRing {
  private readonly byName = new Map<string, Key[]>();
  private readonly byOwner = new Map<string, Key[]>();
  private readonly hasOwnerless: boolean;

  /** @param keys The oldest name first, and within a name the newest version first. */
  constructor(
    readonly keys: readonly Key[],
    readonly trust: Trust,
  ) {
    const file = (index: Map<string, Key[]>, under: string, key: Key): unknown =>
      index.get(under)?.push(key) ?? index.set(under, [key]);
    for (const key of keys) {
      for (const name of new Set([key.name, key.id])) file(this.byName, name, key);
      for (const owner of key.owners) file(this.byOwner, owner, key);
    }
    this.hasOwnerless = keys.some(
      ({ owners, purposes }) => owners.length === 0 && purposes.some((use) => use !== 'certify'),
    );
  }

  /** The oldest name wins, so that adding a key never changes what a node sends under. */
  forSending(selector: KeySelector, need: Need, nowMs: number): Key | CryptoFailure {
    const usable = this.usable(selector, need, nowMs);
    const active = usable.filter((key) => stateOf(key.life, nowMs) === 'active');
    const current = (need.prefers && active.find(need.prefers)) ?? active[0];
    if (current === undefined) return failure('no-key', this.explain(selector, need, nowMs));
    if (selector.previous !== true) return current;
    const older = usable.slice(usable.indexOf(current) + 1);
    const previous =
      older.find((key) => key.name === current.name) ??
      usable.findLast((key) => stateOf(key.life, nowMs) === 'retired');
    return previous ?? failure('no-key', `${current.id} has no earlier version in use`);
  }

  /** Never an empty list. */
  forAccepting(selector: KeySelector, need: Need, nowMs: number): Key[] | CryptoFailure {
    const usable = this.usable(selector, need, nowMs);
    if (usable.length > 0) return usable;
    const isKnown = this.selected(selector).some((key) => serves(key, need));
    return failure(isKnown ? 'untrusted' : 'no-key', this.explain(selector, need, nowMs));
  }

  /** Why a key is of no use at this time, whatever it is asked to do. */
  objection(key: Key, nowMs: number): string | undefined {
    const state = stateOf(key.life, nowMs);
    if (!isAccepted(state)) return `${key.id} is ${state.replaceAll('-', ' ')}`;
    const [certificate] = key.certificates;
    if (certificate === undefined) return undefined;
    // Our own private key needs no anchor: it is the other side that judges its certificate.
    return key.pinned || key.privateKey
      ? this.trust.objectionTo(certificate, nowMs)
      : this.trust.objectionToChain(certificate, key.certificates, nowMs);
  }

  private selected({ name, owner }: KeySelector): readonly Key[] {
    if (name === undefined && owner !== undefined && !this.hasOwnerless) {
      return this.byOwner.get(owner) ?? [];
    }
    const named = name === undefined ? this.keys : (this.byName.get(name) ?? []);
    return named.filter((key) => isOwnedBy(key, owner));
  }

  private usable(selector: KeySelector, need: Need, nowMs: number): Key[] {
    return this.selected(selector).filter(
      (key) => serves(key, need) && this.objection(key, nowMs) === undefined,
    );
  }

  private explain(selector: KeySelector, need: Need, nowMs: number): string {
    const named = selector.name === undefined ? '' : ` named ${selector.name}`;
    const owned = selector.owner === undefined ? '' : ` for ${selector.owner}`;
    const lack = `no ${need.description}${named}${owned}`;
    const nearest = this.selected(selector).find((key) => serves(key, need));
    if (nearest !== undefined) {
      const why = this.objection(nearest, nowMs);
      return `${lack}: ${why ?? `${nearest.id} is ${stateOf(nearest.life, nowMs)}`}`;
    }
    const [namesake] = this.byName.get(selector.name ?? '') ?? [];
    if (namesake === undefined) return lack;
    const owner = namesake.owners.length > 0 ? ` and the owner ${namesake.owners.join(', ')}` : '';
    return `${lack}: ${namesake.id} has the purpose ${namesake.purposes.join(', ')}${owner}`;
  }
}
