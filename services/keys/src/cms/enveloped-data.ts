import { createCipheriv, createDecipheriv, randomBytes, type KeyObject } from 'node:crypto';
import {
  ContentEncryptionAlgorithmIdentifier,
  EncryptedContent,
  EncryptedContentInfo,
  EnvelopedData,
  id_data,
  id_envelopedData,
  KeyEncryptionAlgorithmIdentifier,
  KeyTransRecipientInfo,
  RecipientIdentifier,
  RecipientInfo,
  RecipientInfos,
} from '@peculiar/asn1-cms';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import { Sequence } from 'asn1js';
import { Asn1Error, parseAsn1, reader } from '../asn1.js';
import type { PrivateKey, RsaPadding } from '../keyring/material.js';
import { OID } from '../oids.js';
import { keyOrRandom, transportKey } from '../software/rsa.js';
import { fromContentInfo, identifierOf, inContentInfo, matcherFor } from './identifier.js';
import type { Party } from './identifier.js';

interface ContentCipher {
  readonly oid: string;
  readonly name: string;
  readonly keyBytes: number;
  readonly blockBytes: number;
}

const AES_128 = { oid: OID.aes128Cbc, name: 'aes-128-cbc', keyBytes: 16, blockBytes: 16 };
const TRIPLE_DES = { oid: OID.tripleDesCbc, name: 'des-ede3-cbc', keyBytes: 24, blockBytes: 8 };
const CIPHERS: readonly ContentCipher[] = [
  AES_128,
  { oid: OID.aes192Cbc, name: 'aes-192-cbc', keyBytes: 24, blockBytes: 16 },
  { oid: OID.aes256Cbc, name: 'aes-256-cbc', keyBytes: 32, blockBytes: 16 },
  TRIPLE_DES,
];

const PADDINGS: Readonly<Record<string, RsaPadding>> = {
  [OID.rsaOaep]: 'oaep',
  [OID.rsaEncryption]: 'pkcs1',
};

/** OAEP's parameters are all at their defaults: SHA-1, which every token has (RFC 3560 §3). */
const STYLES = {
  cms: {
    cipher: AES_128,
    padding: 'oaep',
    transport: { algorithm: OID.rsaOaep, parameters: new Sequence().toBER() },
  },
  'cms-3des': {
    cipher: TRIPLE_DES,
    padding: 'pkcs1',
    transport: { algorithm: OID.rsaEncryption, parameters: null },
  },
} as const;

/** RFC 5652 §6, with a content key as the content. */
export function makeEnvelopedData(
  style: keyof typeof STYLES,
  recipient: Party,
  publicKey: KeyObject,
  contentKey: Uint8Array,
): Uint8Array {
  const { cipher, padding, transport } = STYLES[style];
  const [key, iv] = [randomBytes(cipher.keyBytes), randomBytes(cipher.blockBytes)];
  const cbc = createCipheriv(cipher.name, key, iv);
  const value = new OctetString(Buffer.concat([cbc.update(contentKey), cbc.final()]));
  const rid = new RecipientIdentifier(identifierOf(recipient, publicKey));
  const version = rid.issuerAndSerialNumber ? 0 : 2;
  const ktri = new KeyTransRecipientInfo({
    version,
    rid,
    keyEncryptionAlgorithm: new KeyEncryptionAlgorithmIdentifier(transport),
    encryptedKey: new OctetString(transportKey(publicKey, padding, key)),
  });
  const envelope = new EnvelopedData({
    version,
    recipientInfos: new RecipientInfos([new RecipientInfo({ ktri })]),
    encryptedContentInfo: new EncryptedContentInfo({
      contentType: id_data,
      contentEncryptionAlgorithm: new ContentEncryptionAlgorithmIdentifier({
        algorithm: cipher.oid,
        parameters: AsnConvert.serialize(new OctetString(iv)),
      }),
      encryptedContent: new EncryptedContent({ value }),
    }),
  });
  return inContentInfo(id_envelopedData, envelope);
}

export interface Envelope {
  isFor(party: Party): boolean;
  /** Gives random bytes on any failure. */
  open(party: Party, privateKey: PrivateKey, lengthBytes: number): Promise<Uint8Array>;
}

function contentOf({ encryptedContent: content }: EncryptedContentInfo): Buffer {
  const pieces = content?.value ? [content.value] : (content?.constructedValue ?? []);
  return Buffer.concat(pieces.map((piece) => new Uint8Array(piece.buffer)));
}

/** The length is known, so the padding is too: it is compared, and no error tells of it. */
function unpad(padded: Buffer, lengthBytes: number): Uint8Array {
  const count = padded.length - lengthBytes;
  const wrong = padded.subarray(lengthBytes).reduce((bits, byte) => bits | (byte ^ count), 0);
  const isRight = count > 0 && wrong === 0;
  return keyOrRandom(isRight ? padded.subarray(0, lengthBytes) : undefined, lengthBytes);
}

function envelopeIn(bytes: Uint8Array): Envelope {
  const data = fromContentInfo(bytes, id_envelopedData, EnvelopedData, 'CMS EnvelopedData');
  const { algorithm, parameters } = data.encryptedContentInfo.contentEncryptionAlgorithm;
  const cipher = CIPHERS.find(({ oid }) => oid === algorithm);
  if (!cipher || !parameters) throw new Asn1Error(`the cipher ${algorithm} is not supported`);
  const iv = new Uint8Array(parseAsn1(parameters, OctetString, 'CMS IV').buffer);
  const content = contentOf(data.encryptedContentInfo);
  if (iv.length !== cipher.blockBytes || content.length % cipher.blockBytes !== 0) {
    throw new Asn1Error('the EnvelopedData does not hold whole blocks');
  }
  const recipients = Array.from(data.recipientInfos).flatMap(({ ktri }) => {
    const padding = ktri && PADDINGS[ktri.keyEncryptionAlgorithm.algorithm];
    if (!padding) return [];
    return { is: matcherFor(ktri.rid), padding, key: new Uint8Array(ktri.encryptedKey.buffer) };
  });
  return {
    isFor: (party) => recipients.some(({ is }) => is(party)),
    async open(party, privateKey, lengthBytes) {
      const recipient = recipients.find(({ is }) => is(party));
      if (recipient === undefined) return randomBytes(lengthBytes);
      const key = await privateKey.openKey(recipient.padding, recipient.key, cipher.keyBytes);
      const cbc = createDecipheriv(cipher.name, key, iv).setAutoPadding(false);
      return unpad(Buffer.concat([cbc.update(content), cbc.final()]), lengthBytes);
    },
  };
}

/** Throws an Asn1Error only for what anybody can see without a key. */
export const readEnvelopedData = reader('CMS EnvelopedData', envelopeIn);
