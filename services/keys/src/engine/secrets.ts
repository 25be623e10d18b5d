import type { CryptoFailure, KeySelector, NewContentKey, WrappedContentKey } from '@caravan/crypto';
import { failure, isFailure, type Need } from '../keyring/key-ring.js';
import type { Candidate, SendingKey } from './content-keys.js';
import type { Service } from './needs.js';
import type { Setting } from './setting.js';

/** The secret to protect with: a content key, or a long-term key that meets the need. */
export function secretToSend(
  { ring, contentKeys, nowMs, random }: Setting,
  choice: KeySelector | NewContentKey,
  service: Service,
  need: Need,
): SendingKey | Promise<SendingKey> | CryptoFailure {
  if ('wrapping' in choice) return contentKeys.forSending(choice, service, nowMs, random);
  const key = ring.forSending(choice, need, nowMs);
  if (isFailure(key)) return key;
  if (key.secret === undefined) return failure('no-key', `${key.id} is not a secret`);
  return { keyId: key.id, secret: key.secret, wrappedKeys: [] };
}

/** The secrets under which something may have been protected. */
export function secretsToTry(
  { ring, contentKeys, nowMs }: Setting,
  choice: KeySelector | WrappedContentKey,
  service: Service,
  need: Need,
  lengthBytes?: number,
): Candidate[] | CryptoFailure {
  if ('wrapping' in choice) return contentKeys.forAccepting(choice, service, nowMs, lengthBytes);
  const keys = ring.forAccepting(choice, need, nowMs);
  if (isFailure(keys)) return keys;
  const candidates: Candidate[] = [];
  for (const { id, secret } of keys) {
    if (secret) candidates.push({ keyId: id, secret: () => secret });
  }
  return candidates;
}
