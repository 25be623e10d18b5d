import { createPublicKey, hkdfSync, randomBytes, type KeyObject } from 'node:crypto';
import { CryptoUnavailableError } from '@caravan/crypto';
import ck, { type Handle, type Template } from 'pkcs11js';
import type { Purpose } from '../keyring/key.js';
import { AES_KEY_BYTES } from '../keyring/material.js';
import { asBuffer, type Token } from './token.js';

/** The objects of one key, which share a CKA_ID. A secret may be both an HMAC and an AES key. */
export interface KeyObjects {
  hmac?: Handle | undefined;
  aes?: Handle | undefined;
  rsa?: Handle | undefined;
}

/** What a key's record keeps of its objects. */
export interface Placed {
  readonly objectId: string;
  readonly lengthBytes?: number | undefined;
  readonly aesBytes?: number | undefined;
}

export interface Naming {
  readonly label: string;
  readonly purposes: readonly Purpose[];
}

/** Tokens refuse an HMAC key shorter than the digest. HMAC pads it with zeros to this anyway. */
const HMAC_KEY_BYTES = 64;
const DERIVED_AES_INFO = 'caravan aes-256';
const RSA_EXPONENT = Buffer.of(1, 0, 1);

type Attributes = Readonly<Record<number, number | boolean | string | Buffer>>;

export function template(attributes: Attributes): Template {
  return Object.entries(attributes).map(([type, value]) => ({ type: Number(type), value }));
}

const newId = (): string => randomBytes(16).toString('hex');

/** The token allows only these uses, and gives the key to nobody. */
function guarded(objectId: string, { label }: Naming, abilities: readonly number[]): Attributes {
  const all = [ck.CKA_SIGN, ck.CKA_DECRYPT, ck.CKA_UNWRAP, ck.CKA_DERIVE];
  return {
    [ck.CKA_ID]: Buffer.from(objectId, 'hex'),
    [ck.CKA_LABEL]: label,
    [ck.CKA_TOKEN]: true,
    [ck.CKA_PRIVATE]: true,
    [ck.CKA_SENSITIVE]: true,
    [ck.CKA_EXTRACTABLE]: false,
    ...Object.fromEntries(all.map((ability) => [ability, false])),
    ...Object.fromEntries(abilities.map((ability) => [ability, true])),
  };
}

function secretKey(id: string, naming: Naming, type: number, abilities: number[]): Attributes {
  const denied = { [ck.CKA_VERIFY]: false, [ck.CKA_ENCRYPT]: false, [ck.CKA_WRAP]: false };
  const kind = { [ck.CKA_CLASS]: ck.CKO_SECRET_KEY, [ck.CKA_KEY_TYPE]: type };
  return { ...kind, ...denied, ...guarded(id, naming, abilities) };
}

function hmacKey(id: string, naming: Naming): Attributes {
  return secretKey(id, naming, ck.CKK_GENERIC_SECRET, [ck.CKA_SIGN]);
}

function aesKey(id: string, naming: Naming): Attributes {
  const direct = naming.purposes.includes('encrypt') ? [ck.CKA_ENCRYPT, ck.CKA_DECRYPT] : [];
  return secretKey(id, naming, ck.CKK_AES, [ck.CKA_WRAP, ck.CKA_UNWRAP, ...direct]);
}

/** Every pair can sign, because it has to sign its own certificate request. */
function rsaKey(id: string, naming: Naming): Attributes {
  const { purposes } = naming;
  const decrypts = purposes.includes('encrypt') || purposes.includes('pair');
  return {
    [ck.CKA_CLASS]: ck.CKO_PRIVATE_KEY,
    [ck.CKA_KEY_TYPE]: ck.CKK_RSA,
    ...guarded(id, naming, decrypts ? [ck.CKA_SIGN, ck.CKA_DECRYPT] : [ck.CKA_SIGN]),
  };
}

export function createObject(token: Token, attributes: Attributes): Handle {
  return token.now((session) => token.api.C_CreateObject(session, template(attributes)));
}

/** A secret whose length AES does not have gets an AES-256 key by HKDF-SHA-256. */
export function importSecret(token: Token, naming: Naming, bytes: Uint8Array): Placed {
  const objectId = newId();
  if (naming.purposes.includes('mac')) {
    const padded = Buffer.concat([bytes], Math.max(bytes.length, HMAC_KEY_BYTES));
    createObject(token, { ...hmacKey(objectId, naming), [ck.CKA_VALUE]: padded });
  }
  const aes = AES_KEY_BYTES.includes(bytes.length)
    ? asBuffer(bytes)
    : Buffer.from(hkdfSync('sha256', bytes, '', DERIVED_AES_INFO, 32));
  createObject(token, { ...aesKey(objectId, naming), [ck.CKA_VALUE]: aes });
  return { objectId, lengthBytes: bytes.length, aesBytes: aes.length };
}

export function importKeyPair(token: Token, naming: Naming, privateKey: KeyObject): Placed {
  const objectId = newId();
  const jwk = privateKey.export({ format: 'jwk' });
  const number = (text = ''): Buffer => Buffer.from(text, 'base64url');
  createObject(token, {
    ...rsaKey(objectId, naming),
    [ck.CKA_MODULUS]: number(jwk.n),
    [ck.CKA_PUBLIC_EXPONENT]: number(jwk.e),
    [ck.CKA_PRIVATE_EXPONENT]: number(jwk.d),
    [ck.CKA_PRIME_1]: number(jwk.p),
    [ck.CKA_PRIME_2]: number(jwk.q),
    [ck.CKA_EXPONENT_1]: number(jwk.dp),
    [ck.CKA_EXPONENT_2]: number(jwk.dq),
    [ck.CKA_COEFFICIENT]: number(jwk.qi),
  });
  return { objectId };
}

export function generateSecret(token: Token, naming: Naming, bytes: number): Placed {
  const objectId = newId();
  const isMac = naming.purposes.includes('mac');
  const lengthBytes = isMac ? Math.max(bytes, HMAC_KEY_BYTES) : bytes;
  const mechanism = isMac ? ck.CKM_GENERIC_SECRET_KEY_GEN : ck.CKM_AES_KEY_GEN;
  const key = { ...(isMac ? hmacKey : aesKey)(objectId, naming), [ck.CKA_VALUE_LEN]: lengthBytes };
  token.now((session) => token.api.C_GenerateKey(session, { mechanism }, template(key)));
  return { objectId, lengthBytes, aesBytes: isMac ? undefined : lengthBytes };
}

export async function generateKeyPair(
  token: Token,
  naming: Naming,
  bits: number,
): Promise<Placed & { publicKey: KeyObject }> {
  const objectId = newId();
  const mechanism = { mechanism: ck.CKM_RSA_PKCS_KEY_PAIR_GEN };
  const open = { [ck.CKA_MODULUS_BITS]: bits, [ck.CKA_PUBLIC_EXPONENT]: RSA_EXPONENT };
  const templates = [template(open), template(rsaKey(objectId, naming))] as const;
  const n = await token.dedicated(async (session) => {
    const making = token.api.C_GenerateKeyPairAsync(session, mechanism, ...templates);
    const { publicKey } = await token.offThread(making, templates);
    return token.read(publicKey, ck.CKA_MODULUS)?.toString('base64url');
  });
  const key = { kty: 'RSA', n, e: RSA_EXPONENT.toString('base64url') };
  return { objectId, publicKey: createPublicKey({ key, format: 'jwk' }) };
}

export function randomFromToken(token: Token, lengthBytes: number): Uint8Array {
  return token.now((session) => token.api.C_GenerateRandom(session, Buffer.alloc(lengthBytes)));
}

export function destroyObjects(token: Token, objectId: string): void {
  const query = template({ [ck.CKA_TOKEN]: true, [ck.CKA_ID]: Buffer.from(objectId, 'hex') });
  for (const object of token.find(query)) token.remove(object);
}

/** Every key object in the token, by CKA_ID. */
export function findKeyObjects(token: Token): Map<string, KeyObjects> {
  const types = [
    ['hmac', ck.CKO_SECRET_KEY, ck.CKK_GENERIC_SECRET],
    ['aes', ck.CKO_SECRET_KEY, ck.CKK_AES],
    ['rsa', ck.CKO_PRIVATE_KEY, ck.CKK_RSA],
  ] as const;
  const found = new Map<string, KeyObjects>();
  for (const [part, keyClass, keyType] of types) {
    const query = { [ck.CKA_CLASS]: keyClass, [ck.CKA_TOKEN]: true, [ck.CKA_KEY_TYPE]: keyType };
    for (const object of token.find(template(query))) {
      const id = token.read(object, ck.CKA_ID)?.toString('hex') ?? '';
      found.set(id, { ...found.get(id), [part]: object });
    }
  }
  return found;
}

/**
 * SoftHSM looks at a key's file on each use, which takes four times as long as an HMAC. A copy
 * that is a session object is as well guarded, and stays in the module's memory.
 */
export function forUse(token: Token, object: Handle | undefined): Handle {
  if (object === undefined) throw new CryptoUnavailableError('a key is missing from the token');
  if (!token.login.isQuick) return object;
  const transient = template({ [ck.CKA_TOKEN]: false });
  return token.now((session) => token.api.C_CopyObject(session, object, transient));
}
