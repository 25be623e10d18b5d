import type { KeyObject } from 'node:crypto';
import type { JWK } from 'node-jose';
import { textOf } from '../key-files/key-file.js';
import type { PrivateKey } from '../keyring/material.js';
import { unmet, invalid } from '../management/refusal.js';
import type { Signer } from '../x509/issue.js';

type Jose = typeof import('node-jose');
export type Members = Readonly<Record<string, unknown>>;

/** RSA-OAEP is the one with SHA-1, which every token has. */
const ALGORITHMS = { sign: 'RS256', transport: 'RSA-OAEP', content: 'A256GCM' };
const CONTENT_KEY_BYTES = 32;
const MAX_TEXT_BYTES = 256 * 1024;

/** A compact JWS that has been taken apart, and not yet believed. */
export interface Signed {
  readonly text: string;
  readonly header: Members;
  readonly payload: string;
}

const loadJose = async (): Promise<Jose> => (await import('node-jose')).default;

/** A key of the library's, whose private operations are those given. */
async function joseKey(
  jose: Jose,
  publicKey: KeyObject,
  operations: Members = {},
): Promise<JWK.Key> {
  const key = await jose.JWK.asKey(publicKey.export({ format: 'jwk' }));
  return Object.create(key, Object.getOwnPropertyDescriptors(operations)) as JWK.Key;
}

export function parseMembers(json: string): Members {
  try {
    return Object(JSON.parse(json)) as Members;
  } catch {
    return {};
  }
}

export async function signCompact(
  signer: Signer,
  fields: Members,
  payload: string,
): Promise<string> {
  const jose = await loadJose();
  const key = await joseKey(jose, signer.publicKey, {
    sign: async (_: string, data: Buffer) => ({ data, mac: Buffer.from(await signer.sign(data)) }),
  });
  const options = { format: 'compact', fields: { ...fields, alg: ALGORITHMS.sign } } as const;
  const signatory = { key, reference: false } as unknown as JWK.Key;
  return String(await jose.JWS.createSign(options, signatory).update(payload, 'utf8').final());
}

/** Line breaks and the like that mail or an editor has added are dropped. */
export function readCompact(bytes: Uint8Array, type: string, what: string): Signed {
  const text = bytes.length > MAX_TEXT_BYTES ? '' : textOf(bytes).replace(/\s/g, '');
  const parts = text.split('.').map((part) => Buffer.from(part, 'base64url'));
  const header = parseMembers(String(parts[0]));
  if (header.typ !== type) throw invalid(`this is not a ${what}, or it has been altered`);
  if (parts.length !== 3 || parts.map((part) => part.toString('base64url')).join('.') !== text) {
    throw unmet(`the ${what} has been altered or cut short`);
  }
  return { text, header, payload: String(parts[1]) };
}

export async function requireSignature(
  signed: Signed,
  publicKey: KeyObject,
  what: string,
): Promise<void> {
  const jose = await loadJose();
  const options = { algorithms: [ALGORITHMS.sign], allowEmbeddedKey: false };
  try {
    await jose.JWS.createVerify(await joseKey(jose, publicKey), options).verify(signed.text);
  } catch {
    throw unmet(`the ${what} has been altered: its signature does not verify`);
  }
}

export async function encryptCompact(
  publicKey: KeyObject,
  kid: string,
  plaintext: string,
): Promise<string> {
  const jose = await loadJose();
  const fields = { alg: ALGORITHMS.transport, kid };
  const options = { format: 'compact', contentAlg: ALGORITHMS.content, fields } as const;
  const recipient = { key: await joseKey(jose, publicKey), reference: false } as unknown as JWK.Key;
  return jose.JWE.createEncrypt(options, recipient).update(Buffer.from(plaintext)).final();
}

export function recipientOf(jwe: string): unknown {
  return parseMembers(Buffer.from(jwe.split('.')[0] ?? '', 'base64url').toString()).kid;
}

/** The token opens the content key. Undefined if the JWE does not decrypt. */
export async function decryptCompact(
  publicKey: KeyObject,
  privateKey: PrivateKey,
  jwe: string,
): Promise<string | undefined> {
  const jose = await loadJose();
  const encrypted = Buffer.from(jwe.split('.')[1] ?? '', 'base64url');
  const contentKey = Buffer.from(await privateKey.openKey('oaep', encrypted, CONTENT_KEY_BYTES));
  const key = await joseKey(jose, publicKey, { unwrap: () => Promise.resolve(contentKey) });
  const options = { algorithms: [ALGORITHMS.transport, ALGORITHMS.content] };
  try {
    return String((await jose.JWE.createDecrypt(key, options).decrypt(jwe)).plaintext);
  } catch {
    return undefined;
  }
}
