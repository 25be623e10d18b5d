import { createPrivateKey, createPublicKey, type JsonWebKey } from 'node:crypto';
import { isMapping } from '@caravan/documents';
import { isSamePublicKey } from '../keyring/fingerprint.js';
import type { Purpose } from '../keyring/key.js';
import { parseCertificate } from '../x509/certificate.js';
import { entryForKey, KeyFileProblem, type FileEntry } from './contents.js';

type Members = Readonly<Record<string, unknown>>;

const BASE64 = /^[\w+/-]+={0,2}$/;

/** RFC 7518's algorithms, then RFC 7517's `key_ops` and `use`: the most exact comes first. */
const HINTS: readonly [member: string, value: RegExp, secret: Purpose[], rsa: Purpose[]][] = [
  ['alg', /^HS\d+$/, ['mac'], []],
  ['alg', /^A\d+KW$/, ['wrap'], []],
  ['alg', /^A\d+GCM$/, ['encrypt'], []],
  ['alg', /^[RP]S\d+$/, [], ['sign']],
  ['alg', /^RSA/, [], ['encrypt']],
  ['key_ops', /sign|verify/, ['mac'], ['sign']],
  ['key_ops', /crypt/, ['encrypt'], ['encrypt']],
  ['key_ops', /wrapKey/, ['wrap'], ['encrypt']],
  ['use', /^sig$/, ['mac'], ['sign']],
  ['use', /^enc$/, ['encrypt'], ['encrypt']],
];

function purposesOf(jwk: Members): Purpose[] | undefined {
  const hints = HINTS.filter(([member, value]) => value.test(String(jwk[member] ?? '')));
  const purposes = hints
    .filter(([member]) => member === hints[0]?.[0])
    .flatMap(([, , secret, rsa]) => (jwk.kty === 'oct' ? secret : rsa));
  return purposes.length > 0 ? [...new Set(purposes)] : undefined;
}

/** The JOSE library takes a while to load, so it is loaded only for a JWK. */
async function normalise(jwk: Members): Promise<JsonWebKey> {
  const { default: jose } = await import('node-jose');
  const { kty, k, n, e, d, p, q, dp, dq, qi } = jwk;
  const members = Object.entries({ k, n, e, d, p, q, dp, dq, qi }).filter(
    ([, v]) => v !== undefined,
  );
  for (const [member, value] of members) {
    if (typeof value !== 'string' || !BASE64.test(value)) {
      throw new KeyFileProblem(`"${member}" is not in base64url`);
    }
  }
  const needed = kty === 'oct' ? ['k'] : ['n', 'e', ...(d ? ['p', 'q', 'dp', 'dq', 'qi'] : [])];
  const missing = needed.find((member) => jwk[member] === undefined);
  if (missing !== undefined) throw new KeyFileProblem(`it has no "${missing}"`);
  const key = await jose.JWK.asKey({ kty, ...Object.fromEntries(members) });
  return key.toJSON(true) as JsonWebKey;
}

async function readJwk(jwk: Members): Promise<FileEntry> {
  const name = typeof jwk.kid === 'string' ? jwk.kid : undefined;
  const described = { name, purposes: purposesOf(jwk) };
  const key = await normalise(jwk);
  if (jwk.kty === 'oct') {
    return { kind: 'secret', bytes: Buffer.from(key.k ?? '', 'base64url'), ...described };
  }
  const entry = entryForKey((key.d ? createPrivateKey : createPublicKey)({ key, format: 'jwk' }));
  const chain: unknown[] = Array.isArray(jwk.x5c) ? jwk.x5c : [];
  const certificates = chain.map((der) => parseCertificate(Buffer.from(String(der), 'base64')));
  if (certificates[0] && !isSamePublicKey(certificates[0].publicKey, entry.publicKey)) {
    throw new KeyFileProblem('the first certificate in "x5c" is for another key');
  }
  return { ...entry, certificates, ...described };
}

function parseJson(text: string): unknown {
  if (/^\s*```/.test(text)) throw new KeyFileProblem('remove the ``` lines around the key');
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may be a key.
    const position = /position (\d+)/.exec(String(error))?.[1];
    const line = position === undefined ? undefined : text.slice(0, +position).split('\n').length;
    throw new KeyFileProblem(
      'this is not valid JSON; look for a stray comma, quote or comment',
      line,
    );
  }
}

/** RFC 7517: a JWK or a JWK Set. Keys of types that no ciphersuite uses are passed over (§5). */
export async function readJwks(text: string): Promise<FileEntry[]> {
  const value = parseJson(text);
  const listed = isMapping(value) ? (value.keys ?? [value]) : value;
  if (!Array.isArray(listed)) throw new KeyFileProblem('"keys" is not a list');
  const entries: FileEntry[] = [];
  for (const [index, jwk] of listed.entries()) {
    if (!isMapping(jwk) || typeof jwk.kty !== 'string') {
      throw new KeyFileProblem(`key ${index + 1} is not a JWK: it has no "kty"`);
    }
    if (jwk.kty !== 'oct' && jwk.kty !== 'RSA') {
      // Only "oct" has "k", and only "RSA" has "n": this key is meant, and its type is mistyped.
      const meant = 'k' in jwk ? 'oct' : 'n' in jwk ? 'RSA' : undefined;
      if (meant === undefined) continue;
      throw new KeyFileProblem(`key ${index + 1} needs "kty": "${meant}", written exactly so`);
    }
    try {
      entries.push(await readJwk(jwk));
    } catch (error) {
      const why = error instanceof KeyFileProblem ? error.message : 'it is damaged';
      throw new KeyFileProblem(`key ${index + 1} cannot be read: ${why}`);
    }
  }
  if (entries.length === 0) throw new KeyFileProblem('it holds no key of type "oct" or "RSA"');
  return entries;
}
