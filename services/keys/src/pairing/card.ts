import type { NodeId } from '@caravan/bundle';
import { KeyFileProblem, type FileKey } from '../key-files/contents.js';
import { readJwks } from '../key-files/jwk.js';
import { publicFingerprint } from '../keyring/fingerprint.js';
import type { Desk } from '../management/desk.js';
import { ownerOf } from '../management/drafts.js';
import { draftKeyPair, signerFor } from '../management/generate.js';
import { invalid, unmet } from '../management/refusal.js';
import type { HeldKey } from '../store/holdings.js';
import { parseMembers, readCompact, requireSignature, signCompact, type Members } from './jose.js';

const CARD_TYPE = 'caravan-card';
const CARD_VERSION = 1;
const MAX_CARD_KEYS = 32;
const PAIRING_KEY_NAME = 'pairing';

/** A node's public keys, signed with its pairing key. */
export interface Card {
  readonly node: NodeId;
  readonly pairingKey: FileKey;
  /** That of the pairing key, which vouches for the rest. */
  readonly fingerprint: string;
  /** For signatures and encryption, the oldest first. */
  readonly keys: readonly FileKey[];
}

export const isOwnPairingKey = (key: HeldKey): boolean =>
  key.purposes.includes('pair') && key.record.kind === 'pair';

export function ownPairingKey(desk: Desk): HeldKey | undefined {
  return desk.keys.find((key) => isOwnPairingKey(key) && desk.isAccepted(key));
}

export async function ensurePairingKey(desk: Desk): Promise<HeldKey> {
  const order = { name: PAIRING_KEY_NAME, purposes: ['pair'], life: {} } as const;
  return ownPairingKey(desk) ?? desk.add(await draftKeyPair(desk, order), 'generate');
}

function jwkOf({ name, purposes, publicKey, certificates }: HeldKey): Members {
  const operations = { sign: 'verify', encrypt: 'wrapKey' } as Record<string, string>;
  return {
    ...publicKey?.export({ format: 'jwk' }),
    kid: name,
    key_ops: purposes.flatMap((purpose) => operations[purpose] ?? []),
    x5c:
      certificates.length > 0 ? certificates.map(({ der }) => der.toString('base64')) : undefined,
  };
}

export function makeCard(desk: Desk, pairingKey: HeldKey): Promise<string> {
  const isShown = (key: HeldKey): boolean =>
    key.record.kind === 'pair' &&
    key.owners.includes(desk.config.id) &&
    key.purposes.some((purpose) => purpose === 'sign' || purpose === 'encrypt') &&
    desk.holdings.ring.objection(key, desk.nowMs) === undefined;
  const shown = desk.keys.filter(isShown).sort((a, b) => a.record.order - b.record.order);
  const card = {
    version: CARD_VERSION,
    node: desk.config.id,
    pairing: pairingKey.publicKey?.export({ format: 'jwk' }),
    keys: shown.slice(-MAX_CARD_KEYS).map(jwkOf),
  };
  return signCompact(signerFor(pairingKey), { typ: CARD_TYPE }, JSON.stringify(card));
}

async function publicKeysIn(jwks: unknown): Promise<FileKey[]> {
  if (!Array.isArray(jwks) || jwks.length > MAX_CARD_KEYS) throw unmet('the card has been altered');
  try {
    const entries = jwks.length > 0 ? await readJwks(JSON.stringify(jwks)) : [];
    return entries.flatMap((entry) => (entry.kind === 'secret' || entry.privateKey ? [] : entry));
  } catch (error) {
    throw error instanceof KeyFileProblem
      ? unmet(`the card has been altered: ${error.message}`)
      : error;
  }
}

/** Shows that the card is whole. Whose it is, only its fingerprint or its source can show. */
export async function readCard(bytes: Uint8Array): Promise<Card> {
  const signed = readCompact(bytes, CARD_TYPE, 'card');
  const { version, node, pairing, keys } = parseMembers(signed.payload);
  const [pairingKey] = await publicKeysIn([pairing]);
  if (pairingKey === undefined) throw unmet('the card has been altered: it has no pairing key');
  await requireSignature(signed, pairingKey.publicKey, 'card');
  if (version !== CARD_VERSION) throw invalid('the card is from a newer version of Caravan');
  const id = ownerOf(typeof node === 'string' ? node : '');
  if (id === undefined) throw invalid('the card names no node');
  const fingerprint = publicFingerprint(pairingKey.publicKey);
  return { node: id, pairingKey, fingerprint, keys: await publicKeysIn(keys) };
}
