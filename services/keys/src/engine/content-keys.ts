import type { CryptoFailure, KeyId, NewContentKey, WrappedContentKey } from '@caravan/crypto';
import { Asn1Error } from '../asn1.js';
import { failure, isFailure, type KeyRing } from '../keyring/key-ring.js';
import type { Key } from '../keyring/key.js';
import type { Secret } from '../keyring/material.js';
import { Recent } from '../recent.js';
import { SoftwareSecret } from '../software/software-secret.js';
import { wrappingNeed, type Service } from './needs.js';
import type { Random } from './random.js';
import { isContentKeyLength, readWrapped, wrapFor, type Wrapped } from './wrapping.js';

const DEFAULT_REUSE = { seconds: 60, uses: 2 ** 20 };
const MAX_CACHED_KEYS = 4096;
/** A longer wrapped key is opened each time. One RSA-4096 recipient takes under 1,000 bytes. */
const MAX_CACHED_WRAPPED_BYTES = 2048;

export interface SendingKey {
  readonly keyId: KeyId;
  readonly secret: Secret;
  readonly wrappedKeys: readonly Uint8Array[];
}

/** A key to try. Getting its secret may take an RSA operation, so it is done only when needed. */
export interface Candidate {
  readonly keyId: KeyId;
  secret(): Secret | Promise<Secret>;
}

interface InUse {
  readonly key: Promise<SendingKey>;
  readonly madeAtMs: number;
  uses: number;
}

interface Seen {
  readonly wrapped: Wrapped;
  readonly opened: Map<Key, Promise<Secret>>;
}

/** The content keys under one ring. They go with it, so none outlasts a change of keys. */
export class ContentKeys {
  private readonly inUse = new Recent<InUse>(MAX_CACHED_KEYS);
  private readonly seen = new Recent<Seen>(MAX_CACHED_KEYS);

  constructor(private readonly ring: KeyRing) {}

  forSending(
    request: NewContentKey,
    service: Service,
    nowMs: number,
    random: Random,
  ): Promise<SendingKey> | CryptoFailure {
    const { wrapping, lengthBytes, reuse = DEFAULT_REUSE } = request;
    if (!isContentKeyLength(lengthBytes)) {
      return failure('invalid', `a content key cannot have ${lengthBytes} bytes`);
    }
    const need = wrappingNeed(wrapping, service, false);
    const recipients: Key[] = [];
    let slot = `${service} ${wrapping} ${lengthBytes} ${reuse.seconds} ${reuse.uses}`;
    for (const selector of request.recipients) {
      const key = this.ring.forSending(selector, need, nowMs);
      if (isFailure(key)) return key;
      recipients.push(key);
      slot += ` ${key.id}`;
    }
    const [first] = recipients;
    if (first === undefined) return failure('no-key', 'the content key has no recipient');

    const held = this.inUse.get(slot);
    const isFresh = held && nowMs >= held.madeAtMs && nowMs - held.madeAtMs < reuse.seconds * 1000;
    if (isFresh && held.uses++ < reuse.uses) return held.key;

    const bytes = random(lengthBytes);
    const key = Promise.all(recipients.map((each) => wrapFor(each, wrapping, bytes))).then(
      (wrappedKeys) => ({ keyId: first.id, secret: new SoftwareSecret(bytes), wrappedKeys }),
    );
    key.catch(() => this.inUse.delete(slot));
    return this.inUse.set(slot, { key, madeAtMs: nowMs, uses: 1 }).key;
  }

  forAccepting(
    request: WrappedContentKey,
    service: Service,
    nowMs: number,
    lengthBytes?: number,
  ): Candidate[] | CryptoFailure {
    const need = wrappingNeed(request.wrapping, service, true);
    const keys = this.ring.forAccepting(request.recipient, need, nowMs);
    if (isFailure(keys)) return keys;
    const seen = this.read(request, lengthBytes);
    if (isFailure(seen)) return seen;
    const addressed = keys.filter((key) => seen.wrapped.isFor(key));
    if (addressed.length === 0)
      return failure('no-key', 'the content key is for another recipient');
    return addressed.map((key) => ({ keyId: key.id, secret: () => openOnce(seen, key) }));
  }

  private read({ wrapping, wrapped }: WrappedContentKey, length?: number): Seen | CryptoFailure {
    const read = (): Seen => ({
      wrapped: readWrapped(wrapping, wrapped, length),
      opened: new Map(),
    });
    try {
      if (wrapped.length > MAX_CACHED_WRAPPED_BYTES) return read();
      const slot = `${wrapping} ${length} ${Buffer.from(wrapped).toString('latin1')}`;
      return this.seen.get(slot) ?? this.seen.set(slot, read());
    } catch (error) {
      if (error instanceof Asn1Error) return failure('invalid', error.message);
      throw error;
    }
  }
}

/** The random stand-in for a key that failed to open is kept too, or the time taken would tell. */
function openOnce({ wrapped, opened }: Seen, key: Key): Promise<Secret> {
  let secret = opened.get(key);
  if (secret === undefined) {
    secret = wrapped.open(key).then((bytes) => new SoftwareSecret(bytes));
    secret.catch(() => opened.delete(key));
    opened.set(key, secret);
  }
  return secret;
}
