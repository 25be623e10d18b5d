import type { HashName, Wrapping } from '@caravan/crypto';
import type { Need } from '../keyring/key-ring.js';
import { DIGEST_BYTES } from '../keyring/material.js';

/** The security service that a content key gives. */
export type Service = 'mac' | 'encrypt';

export const SIGNING: Need = {
  purposes: ['sign'],
  description: 'private key for signing',
  fits: (key) => key.privateKey !== undefined,
};

export const VERIFYING: Need = {
  purposes: ['sign'],
  description: 'certificate or public key for signatures',
  fits: (key) => key.publicKey !== undefined,
};

const RSA_WRAPPING: Need = {
  purposes: ['encrypt'],
  description: 'certificate or public key for encryption',
  fits: (key) => key.publicKey !== undefined,
};

const RSA_UNWRAPPING: Need = {
  purposes: ['encrypt'],
  description: 'private key for decryption',
  fits: (key) => key.privateKey !== undefined,
};

export function hmacNeed(hash: HashName): Need {
  return {
    purposes: ['mac'],
    description: 'secret for HMAC',
    fits: (key) => key.secret !== undefined,
    // Among keys from files, which have no owner to tell them apart, the length is a hint.
    prefers: (key) => key.owners.length === 0 && key.secret?.lengthBytes === DIGEST_BYTES[hash],
  };
}

export function cipherNeed(lengthBytes: number): Need {
  return {
    purposes: ['encrypt'],
    description: `secret for AES-${lengthBytes * 8}`,
    fits: (key) => key.secret?.aesBytes === lengthBytes,
  };
}

export function wrappingNeed(wrapping: Wrapping, service: Service, opening: boolean): Need {
  if (wrapping !== 'aes-kw') return opening ? RSA_UNWRAPPING : RSA_WRAPPING;
  return {
    purposes: ['wrap', service],
    description: 'secret for AES key wrap',
    fits: (key) => key.secret?.aesBytes !== undefined,
  };
}
