import type { KeyObject } from 'node:crypto';
import * as z from 'zod';
import { publicFingerprint } from '../keyring/fingerprint.js';
import type { Desk } from '../management/desk.js';
import { signerFor } from '../management/generate.js';
import { invalid, unmet } from '../management/refusal.js';
import type { HeldKey } from '../store/holdings.js';
import { isOwnPairingKey, makeCard, readCard, type Card } from './card.js';
import {
  decryptCompact,
  encryptCompact,
  parseMembers,
  readCompact,
  recipientOf,
  requireSignature,
  signCompact,
} from './jose.js';

const PACKAGE_TYPE = 'caravan-key-package';

const time = z.number().min(0).max(8e15);

/** What is inside the JWE. It is a JWK Set, with the terms beside the keys. */
const contentsSchema = z.object({
  version: z.literal(1),
  from: z.string(),
  to: z.string(),
  /** The sender's fingerprint, so that nobody else can sign the JWE as theirs. */
  sender: z.string(),
  /** Rises with each package from one pairing key to another. */
  serial: time,
  expiresAtMs: time,
  startsAtMs: time.optional(),
  graceMs: time,
  notBeforeMs: time.optional(),
  notAfterMs: time.optional(),
  keys: z
    .array(
      z.object({
        kty: z.literal('oct'),
        kid: z.enum(['mac', 'encrypt']),
        k: z.base64url().min(22).max(700),
      }),
    )
    .max(2),
});

export type Contents = z.output<typeof contentsSchema>;

/** A package that is whole, from a sender that has yet to be recognised. */
export interface Unopened {
  readonly sender: Card;
  readonly jwe: string;
}

/** The sender's card rides in the signed header, so that one command accepts the package. */
export async function sealPackage(
  desk: Desk,
  own: HeldKey,
  recipient: KeyObject,
  contents: Contents,
): Promise<string> {
  const jwe = await encryptCompact(
    recipient,
    publicFingerprint(recipient),
    JSON.stringify(contents),
  );
  const header = { typ: PACKAGE_TYPE, cty: 'JOSE', card: await makeCard(desk, own) };
  return signCompact(signerFor(own), header, jwe);
}

export async function readPackage(bytes: Uint8Array): Promise<Unopened> {
  const signed = readCompact(bytes, PACKAGE_TYPE, 'key package');
  const sender = await readCard(Buffer.from(String(signed.header.card)));
  await requireSignature(signed, sender.pairingKey.publicKey, 'key package');
  return { sender, jwe: signed.payload };
}

export async function openPackage(
  desk: Desk,
  { sender, jwe }: Unopened,
): Promise<[Contents, HeldKey]> {
  const own = desk.keys.find(
    (key) =>
      isOwnPairingKey(key) && desk.isAccepted(key) && key.record.fingerprint === recipientOf(jwe),
  );
  if (!own?.publicKey || !own.privateKey) {
    throw unmet(
      'the key package is for another node, or for a pairing key that this one no longer has',
    );
  }
  const json = await decryptCompact(own.publicKey, own.privateKey, jwe);
  if (json === undefined) throw unmet('the key package does not decrypt');
  const { data: contents } = contentsSchema.safeParse(parseMembers(json));
  if (contents === undefined) throw invalid('the key package is from a newer version of Caravan');
  if (contents.sender !== sender.fingerprint || contents.from !== sender.node) {
    throw unmet('the key package was signed by one node and made by another');
  }
  if (contents.to !== desk.config.id) throw unmet(`the key package is for ${contents.to}`);
  return [contents, own];
}
