import {
  constants,
  createHash,
  privateDecrypt,
  privateEncrypt,
  publicDecrypt,
  publicEncrypt,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import type { PrivateKey, RsaPadding } from '../keyring/material.js';

/** RFC 8017 §9.2, note 1. */
const SHA256_DIGEST_INFO = Buffer.from('3031300d060960864801650304020105000420', 'hex');
/** RFC 8017 §7.2.1: two bytes of header, eight of padding, and a zero. */
const MIN_PKCS1_OVERHEAD = 11;

export function sha256(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}

export function digestInfo(digest: Uint8Array): Buffer {
  return Buffer.concat([SHA256_DIGEST_INFO, digest]);
}

export function modulusBytes(key: KeyObject): number {
  return Math.ceil((key.asymmetricKeyDetails?.modulusLength ?? 0) / 8);
}

export function verifyDigest(key: KeyObject, digest: Uint8Array, signature: Uint8Array): boolean {
  if (signature.length !== modulusBytes(key)) return false;
  try {
    return publicDecrypt(key, signature).equals(digestInfo(digest));
  } catch {
    return false;
  }
}

export function transportKey(key: KeyObject, padding: RsaPadding, bytes: Uint8Array): Buffer {
  const { RSA_PKCS1_OAEP_PADDING: oaep, RSA_PKCS1_PADDING: pkcs1 } = constants;
  return publicEncrypt({ key, padding: padding === 'oaep' ? oaep : pkcs1 }, bytes);
}

export function keyOrRandom(opened: Uint8Array | undefined, lengthBytes: number): Uint8Array {
  const random = randomBytes(lengthBytes);
  return opened?.length === lengthBytes ? opened : random;
}

/**
 * Takes a key of known length out of a PKCS#1 v1.5 block, or gives random bytes. Node 20 refuses to
 * remove this padding itself. Nothing here branches on the block's contents.
 */
export function unpadOrRandom(block: Uint8Array | undefined, lengthBytes: number): Uint8Array {
  const key = randomBytes(lengthBytes);
  if (block === undefined || block.length < lengthBytes + MIN_PKCS1_OVERHEAD) return key;
  const bytes = Buffer.from(block);
  const start = bytes.length - lengthBytes;
  let wrong = bytes.readUInt8(0) | (bytes.readUInt8(1) ^ 2) | bytes.readUInt8(start - 1);
  for (let at = 2; at < start - 1; at++) wrong |= (bytes.readUInt8(at) - 1) >>> 31;
  const keep = (wrong - 1) >> 31;
  return key.map((random, at) => (bytes.readUInt8(start + at) & keep) | (random & ~keep));
}

export function softwarePrivateKey(key: KeyObject): PrivateKey {
  function decrypt(padding: number, encrypted: Uint8Array): Uint8Array | undefined {
    try {
      return privateDecrypt({ key, padding }, encrypted);
    } catch {
      return undefined;
    }
  }
  return {
    signDigest: (digest) => Promise.resolve(privateEncrypt(key, digestInfo(digest))),
    openKey: (padding, encrypted, lengthBytes) =>
      Promise.resolve(
        padding === 'oaep'
          ? keyOrRandom(decrypt(constants.RSA_PKCS1_OAEP_PADDING, encrypted), lengthBytes)
          : unpadOrRandom(decrypt(constants.RSA_NO_PADDING, encrypted), lengthBytes),
      ),
  };
}
