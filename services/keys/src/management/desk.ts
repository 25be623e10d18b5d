import type { Config, ServiceContext } from '@caravan/platform';
import { isAccepted, stateOf } from '../keyring/life.js';
import type { HeldKey, Holdings } from '../store/holdings.js';
import { idOf, type KeyRecord, type TokenRecord } from '../store/records.js';
import type { Naming, Placed } from '../token/objects.js';
import { invalid, Refusal, unmet } from './refusal.js';

/** A version of a key that is about to be added. */
export interface Draft extends Omit<
  KeyRecord,
  'type' | 'version' | 'order' | 'createdAtMs' | 'placed' | 'formerCertificates'
> {
  /** Puts its secret part into the token. */
  readonly place?: ((naming: Naming) => Placed) | undefined;
}

const NAME = /^[\x21-\x7e][\x20-\x7e]{0,254}$/;

export const isDestroyed = ({ life }: HeldKey): boolean => life.destroyedAtMs !== undefined;

export function checkName(name: string): string {
  if (NAME.test(name) && !/@\d+$| $/.test(name)) return name;
  const rule = 'up to 255 printable ASCII characters, not ending in @ and a number';
  throw invalid(`${JSON.stringify(name)} cannot be the name of a key: use ${rule}`);
}

/** The token's keys, as one operator sees and changes them during one request. */
export class Desk {
  readonly nowMs = Date.now();
  readonly warnings: string[] = [];
  readonly config: Config;

  constructor(
    private readonly context: ServiceContext,
    readonly holdings: Holdings,
    readonly actor: string,
  ) {
    this.config = context.config;
  }

  get keys(): readonly HeldKey[] {
    return this.holdings.keys;
  }

  get ownIds(): Config['aliases'] {
    return [this.config.id, ...this.config.aliases];
  }

  isAccepted({ life }: HeldKey): boolean {
    return isAccepted(stateOf(life, this.nowMs));
  }

  /** The newest first. */
  versions(name: string): HeldKey[] {
    return this.keys.filter((key) => key.name === name);
  }

  /** What NAME or NAME@VERSION stands for, the newest first. Never an empty list. */
  find(reference: string): [HeldKey, ...HeldKey[]] {
    const [first, ...others] = this.keys.filter(
      (key) => (key.name === reference || key.id === reference) && !isDestroyed(key),
    );
    if (first !== undefined) return [first, ...others];
    const message = `there is no key ${JSON.stringify(reference)}; \`caravan keys list\` shows them`;
    throw new Refusal('NOT_FOUND', message);
  }

  /** The newest version that is still of use. */
  current(reference: string): HeldKey {
    const versions = this.find(reference);
    const key = versions.find((each) => this.isAccepted(each));
    if (key !== undefined) return key;
    throw unmet(`${versions[0].id} is ${stateOf(versions[0].life, this.nowMs)}`);
  }

  nextVersion(name: string): number {
    return (this.versions(name)[0]?.record.version ?? 0) + 1;
  }

  /** The objects come before the record, so a crash leaves no key that is listed but absent. */
  add({ place, ...draft }: Draft, action: string): HeldKey {
    const version = this.nextVersion(draft.name);
    const label = idOf({ name: draft.name, version });
    const placed = place?.({ label, purposes: draft.purposes });
    const order = this.keys.length;
    const fixed = { type: 'key', version, order, createdAtMs: this.nowMs } as const;
    const key = this.saveKey({ ...draft, ...fixed, placed, formerCertificates: [] });
    const owner = key.owners.length > 0 ? `, owner ${key.owners.join(' ')}` : '';
    const fingerprint = draft.fingerprint ? `, fingerprint ${draft.fingerprint}` : '';
    this.audit(action, key.id, `purpose ${draft.purposes.join(' ')}${owner}${fingerprint}`);
    return key;
  }

  update(key: HeldKey, changes: Partial<KeyRecord>, action: string, detail?: string): HeldKey {
    const latest = this.keys.find(({ id }) => id === key.id) ?? key;
    const updated = this.saveKey({ ...latest.record, ...changes });
    this.audit(action, key.id, detail);
    return updated;
  }

  save(record: TokenRecord): void {
    this.holdings.ledger.write(record);
    this.holdings.rebuild();
  }

  audit(action: string, subject: string, detail?: string): void {
    this.context.audit({ kind: 'key', action, actor: this.actor, subject, detail });
  }

  private saveKey(record: KeyRecord): HeldKey {
    this.save(record);
    return this.keys.find((key) => key.record === record) as HeldKey;
  }
}
