import { verify, type KeyObject } from 'node:crypto';
import type { AlgorithmIdentifier } from '@peculiar/asn1-x509';
import { OID } from '../oids.js';

const HASHES: Readonly<Record<string, string | null>> = {
  [OID.sha256WithRsa]: 'sha256',
  [OID.sha384WithRsa]: 'sha384',
  [OID.sha512WithRsa]: 'sha512',
  [OID.ecdsaWithSha256]: 'sha256',
  [OID.ecdsaWithSha384]: 'sha384',
  [OID.ecdsaWithSha512]: 'sha512',
  [OID.ed25519]: null,
};

/** Checks the signature on a revocation list or a certificate request. */
export function isSignedBy(
  publicKey: KeyObject,
  signed: ArrayBuffer | undefined,
  { algorithm }: AlgorithmIdentifier,
  signature: ArrayBuffer,
): boolean {
  const hash = HASHES[algorithm];
  if (signed === undefined || hash === undefined) return false;
  try {
    return verify(hash, Buffer.from(signed), publicKey, Buffer.from(signature));
  } catch {
    return false;
  }
}
