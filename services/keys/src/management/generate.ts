import type { NodeId } from '@caravan/bundle';
import { publicFingerprint } from '../keyring/fingerprint.js';
import type { Key, Purpose } from '../keyring/key.js';
import type { Life } from '../keyring/life.js';
import { sha256 } from '../software/rsa.js';
import { idOf } from '../store/records.js';
import { findKeyObjects, generateKeyPair, generateSecret } from '../token/objects.js';
import { TokenPrivateKey } from '../token/token-private-key.js';
import { selfCertify, type Signer } from '../x509/issue.js';
import type { CertificateUse, Profile } from '../x509/profile.js';
import { checkName, type Desk, type Draft } from './desk.js';
import { encodePublicKey } from './drafts.js';
import { invalid, unmet } from './refusal.js';
import { DAY_MS } from './times.js';

export interface Order {
  readonly name: string;
  readonly purposes: readonly Purpose[];
  readonly life: Life;
  readonly bits?: number | undefined;
}

const RSA_BITS = [2048, 3072, 4096];
const AES_BITS = [256, 192, 128];
const SELF_SIGNED_MS = 3650 * DAY_MS;
/** A node with no clock, or a wrong one, must still be able to use its key. */
const ALWAYS_MS = 1000;

const USES: Readonly<Partial<Record<Purpose, CertificateUse[]>>> = {
  sign: ['sign'],
  encrypt: ['encrypt'],
  certify: ['authority'],
  pair: ['sign', 'encrypt'],
};

export function signerFor({
  id,
  publicKey,
  privateKey,
}: Pick<Key, 'id' | 'publicKey' | 'privateKey'>): Signer {
  if (!publicKey || !privateKey) throw unmet(`${id} is not a key pair in this token`);
  return { publicKey, sign: (bytes) => privateKey.signDigest(sha256(bytes)) };
}

/** What this node asks for in the certificate of one of its keys. */
export function profileOf(desk: Desk, key: Pick<Key, 'name' | 'purposes' | 'owners'>): Profile {
  return {
    commonName: `${key.name} of ${key.owners[0] ?? desk.config.id}`,
    uses: key.purposes.flatMap((purpose) => USES[purpose] ?? []),
    endpoints: key.owners,
  };
}

function bitsOf({ bits }: Order, choices: readonly number[]): number {
  const chosen = bits ?? choices[0];
  if (chosen !== undefined && choices.includes(chosen)) return chosen;
  throw invalid(`this kind of key has ${choices.join(' or ')} bits`);
}

/** An RSA key made in the token, with a certificate of its own that names this node. */
export async function draftKeyPair(desk: Desk, order: Order): Promise<Draft> {
  const { name, purposes, life } = order;
  const { token } = desk.holdings;
  const bits = bitsOf(order, RSA_BITS);
  const label = idOf({ name: checkName(name), version: desk.nextVersion(name) });
  const { publicKey, objectId } = await generateKeyPair(token, { label, purposes }, bits);
  const objects = findKeyObjects(token).get(objectId) ?? {};
  const privateKey = new TokenPrivateKey(token, () => objects, bits / 8);
  const owners = purposes.includes('certify') ? [] : desk.ownIds;
  const period = {
    notBeforeMs: life.notBeforeMs ?? ALWAYS_MS,
    notAfterMs: life.notAfterMs ?? desk.nowMs + SELF_SIGNED_MS,
  };
  const profile = profileOf(desk, { name, purposes, owners });
  const signer = signerFor({ id: label, publicKey, privateKey });
  const certificate = await selfCertify(signer, profile, period);
  if (token.login.isQuick) privateKey.release();
  return {
    ...{ name, purposes, owners, kind: 'pair', origin: 'generated', pinned: true },
    // The certificate ends the key's life unless an end was asked for, so renewing it renews the key.
    life,
    fingerprint: publicFingerprint(publicKey),
    publicKey: encodePublicKey(publicKey),
    certificates: [certificate.toString('base64')],
    place: () => ({ objectId }),
  };
}

export function draftSecret(desk: Desk, order: Order, owner: NodeId): Draft {
  const { name, purposes, life } = order;
  const bits = bitsOf(order, purposes.includes('mac') ? [512] : AES_BITS);
  desk.warnings.push(
    `${name} can never leave the token, so no other token will have it; ` +
      'to share a secret with another node, use `caravan keys pair`',
  );
  return {
    ...{ name: checkName(name), purposes, life, owners: [owner], kind: 'secret' },
    ...{ origin: 'generated', pinned: true, fingerprint: '', certificates: [] },
    place: (naming) => generateSecret(desk.holdings.token, naming, bits / 8),
  };
}

/** A secret if the purpose needs one or another node is to share it, and otherwise a key pair. */
export function draftGenerated(desk: Desk, order: Order, owner?: NodeId): Draft | Promise<Draft> {
  const [purpose] = order.purposes;
  const isShared = owner !== undefined && !desk.ownIds.includes(owner);
  if (purpose === 'mac' || purpose === 'wrap' || (purpose === 'encrypt' && isShared)) {
    return draftSecret(desk, order, owner ?? desk.config.id);
  }
  if (isShared) throw invalid(`a key pair made here belongs to this node, not to ${owner}`);
  return draftKeyPair(desk, order);
}
