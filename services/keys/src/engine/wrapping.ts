import { randomBytes } from 'node:crypto';
import type { Wrapping } from '@caravan/crypto';
import { makeEnvelopedData, readEnvelopedData } from '../cms/enveloped-data.js';
import type { Key } from '../keyring/key.js';
import { keyOrRandom, transportKey } from '../software/rsa.js';

/** RFC 3394 wraps two or more blocks of this size, and adds one. */
const WRAP_BLOCK_BYTES = 8;
const MIN_CONTENT_KEY_BYTES = 16;
const MAX_CONTENT_KEY_BYTES = 512;

export function isContentKeyLength(lengthBytes: number): boolean {
  const isInRange = lengthBytes >= MIN_CONTENT_KEY_BYTES && lengthBytes <= MAX_CONTENT_KEY_BYTES;
  return isInRange && lengthBytes % WRAP_BLOCK_BYTES === 0;
}

export async function wrapFor(
  recipient: Key,
  wrapping: Wrapping,
  contentKey: Uint8Array,
): Promise<Uint8Array> {
  const { secret, publicKey } = recipient;
  if (wrapping === 'aes-kw' && secret) return secret.wrap(contentKey);
  if (wrapping === 'aes-kw' || !publicKey) throw new TypeError(`${recipient.id} cannot wrap`);
  if (wrapping === 'oaep' || wrapping === 'pkcs1') {
    return transportKey(publicKey, wrapping, contentKey);
  }
  return makeEnvelopedData(wrapping, recipient, publicKey, contentKey);
}

export interface Wrapped {
  isFor(key: Key): boolean;
  /** Gives random bytes on any failure, so that it shows only as a tag or MAC that fails. */
  open(key: Key): Promise<Uint8Array>;
}

/** `lengthBytes` is absent for an HMAC key, whose length the wrapping tells. */
export function readWrapped(wrapping: Wrapping, bytes: Uint8Array, lengthBytes?: number): Wrapped {
  // A copy, so that what is cached does not keep a whole batch alive.
  const wrapped = new Uint8Array(bytes);
  const length = lengthBytes ?? MIN_CONTENT_KEY_BYTES;
  if (wrapping === 'aes-kw') {
    const inside = wrapped.length - WRAP_BLOCK_BYTES;
    const open = async ({ secret }: Key): Promise<Uint8Array> =>
      isContentKeyLength(inside)
        ? keyOrRandom(await secret?.unwrap(wrapped), lengthBytes ?? inside)
        : randomBytes(length);
    return { isFor: () => true, open };
  }
  if (wrapping === 'oaep' || wrapping === 'pkcs1') {
    const open = async ({ privateKey }: Key): Promise<Uint8Array> =>
      keyOrRandom(await privateKey?.openKey(wrapping, wrapped, length), length);
    return { isFor: () => true, open };
  }
  const envelope = readEnvelopedData(wrapped);
  return {
    isFor: (key) => envelope.isFor(key),
    open: async (key) =>
      key.privateKey ? envelope.open(key, key.privateKey, length) : randomBytes(length),
  };
}
