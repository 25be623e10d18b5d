import ck, { type Handle } from 'pkcs11js';
import { createObject, template } from '../token/objects.js';
import type { Token } from '../token/token.js';
import { labelOf, type TokenRecord } from './records.js';

const RECORD_VERSION = 1;
const OURS = {
  [ck.CKA_CLASS]: ck.CKO_DATA,
  [ck.CKA_TOKEN]: true,
  [ck.CKA_APPLICATION]: 'caravan',
};

interface Stored {
  readonly version: number;
  readonly revision: number;
  readonly record: TokenRecord;
}

interface Entry extends Stored {
  readonly object: Handle;
}

export class NewerTokenError extends Error {
  override readonly name = 'NewerTokenError';
}

function parse(value: Buffer | undefined): Stored | undefined {
  let stored: Stored;
  try {
    stored = JSON.parse(String(value)) as Stored;
  } catch {
    return undefined; // Another replica is still writing it, or has just removed it.
  }
  if (stored.version <= RECORD_VERSION) return stored;
  throw new NewerTokenError('a newer version of Caravan has written to it; upgrade this one');
}

/**
 * What is known about the keys, as data objects beside them in the token. A record is never changed
 * in place: its next revision is written, and then it is removed.
 */
export class Ledger {
  private readonly latest = new Map<string, Entry>();
  private known = new Map<string, Entry>();
  /** Rises with each change that has been seen. */
  generation = 0;

  constructor(private readonly token: Token) {}

  /** Reads what other replicas have written. Gives whether the token still shows its mark. */
  scan(): boolean {
    const found = new Map<string, Entry>();
    for (const object of this.token.find(template(OURS))) {
      const handle = object.toString('hex');
      const entry = this.known.get(handle) ?? this.load(object);
      if (entry !== undefined) found.set(handle, entry);
    }
    this.known = found;
    return [...found.values()].some(({ record }) => record.type === 'mark');
  }

  records<T extends TokenRecord['type']>(type: T): Extract<TokenRecord, { type: T }>[] {
    const all = Array.from(this.latest.values(), ({ record }) => record);
    return all.filter(
      (record): record is Extract<TokenRecord, { type: T }> => record.type === type,
    );
  }

  write(record: TokenRecord): void {
    const label = labelOf(record);
    const earlier = this.latest.get(label);
    const stored = { version: RECORD_VERSION, revision: (earlier?.revision ?? 0) + 1, record };
    const object = createObject(this.token, {
      ...OURS,
      [ck.CKA_PRIVATE]: true,
      [ck.CKA_LABEL]: label,
      [ck.CKA_VALUE]: Buffer.from(JSON.stringify(stored)),
    });
    this.note({ ...stored, object });
    if (earlier !== undefined) this.token.remove(earlier.object);
  }

  private load(object: Handle): Entry | undefined {
    const stored = parse(this.token.read(object, ck.CKA_VALUE));
    return stored && this.note({ ...stored, object });
  }

  private note(entry: Entry): Entry {
    const label = labelOf(entry.record);
    if (entry.revision > (this.latest.get(label)?.revision ?? 0)) {
      this.latest.set(label, entry);
      this.generation++;
    }
    return entry;
  }
}
