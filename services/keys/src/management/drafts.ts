import type { KeyObject } from 'node:crypto';
import { nodeOf, parseEid, type NodeId } from '@caravan/bundle';
import { allowedPurposes, isRsa } from '../key-files/contents.js';
import type { FileEntry, FileKey, FileSecret } from '../key-files/contents.js';
import { publicFingerprint, secretFingerprint } from '../keyring/fingerprint.js';
import { PURPOSES, type Purpose } from '../keyring/key.js';
import type { Life } from '../keyring/life.js';
import { modulusBytes } from '../software/rsa.js';
import type { KeyRecord } from '../store/records.js';
import { importKeyPair, importSecret } from '../token/objects.js';
import { MAX_CHAIN_LENGTH } from '../x509/trust.js';
import { checkName, type Desk, type Draft } from './desk.js';
import { invalid, unmet } from './refusal.js';

/** What the operator says of a key, besides what its file says. */
export interface Terms {
  readonly name: string;
  readonly owner?: NodeId | undefined;
  readonly purposes?: readonly Purpose[] | undefined;
  readonly origin: KeyRecord['origin'];
  readonly life: Life;
  readonly pin?: boolean | undefined;
}

const SECRET_PURPOSES: readonly Purpose[] = ['mac', 'encrypt', 'wrap'];
const RSA_PURPOSES: readonly Purpose[] = ['sign', 'encrypt'];
const STRONG_SECRET_BYTES = 16;
const RSA_BITS = { least: 1024, strong: 2048, most: 8192 };

export const ownerOf = (text: string): NodeId | undefined =>
  text === '' ? undefined : nodeOf(parseEid(text));

export function purposeOf(text: string): Purpose {
  if (PURPOSES.includes(text as Purpose)) return text as Purpose;
  throw invalid(`${JSON.stringify(text)} is not a purpose; choose from ${PURPOSES.join(', ')}`);
}

export const encodePublicKey = (key: KeyObject): string =>
  key.export({ type: 'spki', format: 'der' }).toString('base64');

export function fingerprintOf(entry: FileEntry): string {
  return entry.kind === 'secret'
    ? secretFingerprint(entry.bytes)
    : publicFingerprint(entry.publicKey);
}

function purposesOf(entry: FileEntry, terms: Terms, possible: readonly Purpose[]): Purpose[] {
  const stated = allowedPurposes(entry);
  const allowed = possible.filter((purpose) => stated?.includes(purpose) ?? true);
  if (allowed.length === 0) {
    const advice = stated?.includes('certify') ? '; `caravan keys trust` takes an authority' : '';
    throw invalid(`${terms.name} is not for ${possible.join(' or ')}${advice}`);
  }
  if (terms.purposes === undefined && stated !== undefined) return allowed;
  if (terms.purposes?.every((purpose) => allowed.includes(purpose))) return [...terms.purposes];
  throw invalid(`${terms.name} needs a purpose that it can have: ${allowed.join(' or ')}`);
}

function draftSecret(desk: Desk, entry: FileSecret, terms: Terms): Draft {
  const { name, owner, origin, life } = terms;
  if (owner === undefined) throw invalid(`${name} needs an owner: the node that it is shared with`);
  if (entry.bytes.length < STRONG_SECRET_BYTES) {
    desk.warnings.push(`${name} has only ${entry.bytes.length} bytes, and could be guessed`);
  }
  return {
    ...{ name, origin, life, kind: 'secret', owners: [owner], certificates: [], pinned: true },
    purposes: purposesOf(entry, terms, SECRET_PURPOSES),
    fingerprint: fingerprintOf(entry),
    place: (naming) => importSecret(desk.holdings.token, naming, entry.bytes),
  };
}

function ownersOf(desk: Desk, entry: FileKey, { name, owner }: Terms): readonly NodeId[] {
  const [certificate] = entry.certificates;
  const named = certificate?.nodes ?? [];
  if (owner !== undefined && named.length > 0 && !named.includes(owner)) {
    throw invalid(`the certificate of ${name} names ${named.join(', ')}, not ${owner}`);
  }
  if (owner === undefined && named.length > 0) return named;
  if (entry.privateKey && (owner === undefined || desk.ownIds.includes(owner))) return desk.ownIds;
  if (owner === undefined) throw invalid(`${name} names no node, so it needs an owner`);
  if (certificate && named.length === 0) {
    desk.warnings.push(
      `the certificate of ${name} names no node; it counts for ${owner} on your word`,
    );
  }
  return [owner];
}

function checkStrength(desk: Desk, entry: FileKey, name: string): void {
  if (!isRsa(entry)) throw invalid(`${name} is not an RSA key, which the ciphersuites need`);
  const bits = modulusBytes(entry.publicKey) * 8;
  if (bits < RSA_BITS.least || bits > RSA_BITS.most) {
    throw invalid(`${name} has ${bits} bits; ${RSA_BITS.least} to ${RSA_BITS.most} are taken`);
  }
  if (bits < RSA_BITS.strong) desk.warnings.push(`${name} has only ${bits} bits, which is weak`);
}

/** Gives whether the key is pinned, or refuses a certificate that would never count. */
function checkTrust(desk: Desk, entry: FileKey, { name, pin }: Terms, isAnchor: boolean): boolean {
  const [certificate] = entry.certificates;
  if (certificate === undefined) return true;
  if (entry.certificates.length > MAX_CHAIN_LENGTH) {
    throw invalid(`the chain of ${name} has more than ${MAX_CHAIN_LENGTH} certificates`);
  }
  const { trust } = desk.holdings.ring;
  const atMs = Math.max(desk.nowMs, certificate.notBeforeMs);
  const objection = trust.objectionTo(certificate, atMs);
  if (objection !== undefined) throw unmet(objection);
  if (pin || isAnchor || certificate.isSelfSigned) return true;
  const flaw = entry.privateKey
    ? undefined
    : trust.objectionToChain(certificate, entry.certificates, atMs);
  if (flaw === undefined) return false;
  throw unmet(`${flaw}; add its authority with \`caravan keys trust\`, or pin it`);
}

function draftAsymmetric(desk: Desk, entry: FileKey, terms: Terms): Draft {
  const { name, origin, life } = terms;
  const isAnchor = terms.purposes?.includes('certify') === true;
  if (isAnchor && entry.certificates.length === 0) throw invalid(`${name} has no certificate`);
  if (!isAnchor || entry.privateKey) checkStrength(desk, entry, name);
  const isPairing = origin === 'paired' && terms.purposes?.includes('pair') === true;
  const { privateKey } = entry;
  return {
    ...{ name, origin, life, kind: privateKey ? 'pair' : 'public' },
    purposes: isPairing
      ? ['pair']
      : purposesOf(entry, terms, isAnchor ? ['certify'] : RSA_PURPOSES),
    owners: isAnchor ? [] : ownersOf(desk, entry, terms),
    pinned: checkTrust(desk, entry, terms, isAnchor),
    fingerprint: fingerprintOf(entry),
    publicKey: encodePublicKey(entry.publicKey),
    certificates: entry.certificates.map(({ der }) => der.toString('base64')),
    place: privateKey && ((naming) => importKeyPair(desk.holdings.token, naming, privateKey)),
  };
}

/** Checks a key from a file against the terms. Nothing is changed yet. */
export function draftOf(desk: Desk, entry: FileEntry, terms: Terms): Draft {
  checkName(terms.name);
  const draft =
    entry.kind === 'secret' ? draftSecret(desk, entry, terms) : draftAsymmetric(desk, entry, terms);
  const revoked = desk.keys.find(
    ({ record, life }) =>
      record.fingerprint === draft.fingerprint && life.revokedAtMs !== undefined,
  );
  const isSameUse = draft.kind !== 'secret' || revoked?.owners[0] === draft.owners[0];
  if (revoked && isSameUse) throw unmet(`this key was revoked as ${revoked.id}, and stays so`);
  return draft;
}
