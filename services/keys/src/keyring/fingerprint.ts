import { createHmac, type KeyObject } from 'node:crypto';
import { sha256 } from '../software/rsa.js';

const DIGITS = 32;

/** The start of the SHA-256 of its SubjectPublicKeyInfo. */
export function publicFingerprint(publicKey: KeyObject): string {
  return sha256(publicKey.export({ type: 'spki', format: 'der' }))
    .toString('hex')
    .slice(0, DIGITS);
}

/** The MAC of a fixed text, which tells no more of the secret than any BAB does. */
export function secretFingerprint(secret: Uint8Array): string {
  return createHmac('sha256', secret).update('caravan fingerprint').digest('hex').slice(0, DIGITS);
}

/** Comparing keys of two types leaves an error behind in OpenSSL, which then breaks a TLS connection. */
export function isSamePublicKey(a: KeyObject | undefined, b: KeyObject): boolean {
  return a !== undefined && a.asymmetricKeyType === b.asymmetricKeyType && a.equals(b);
}
