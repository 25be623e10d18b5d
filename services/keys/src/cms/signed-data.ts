import type { KeyObject } from 'node:crypto';
import {
  Attribute,
  CertificateChoices,
  CertificateSet,
  DigestAlgorithmIdentifier,
  DigestAlgorithmIdentifiers,
  EncapsulatedContent,
  EncapsulatedContentInfo,
  id_data,
  id_signedData,
  SignatureAlgorithmIdentifier,
  SignedData,
  SignerIdentifier,
  SignerInfo,
  SignerInfos,
} from '@peculiar/asn1-cms';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import { Time } from '@peculiar/asn1-x509';
import { fromBER, ObjectIdentifier, OctetString as BerOctetString, Set as BerSet } from 'asn1js';
import { Asn1Error, MESSAGE_LIMITS, reader, toDer } from '../asn1.js';
import type { PrivateKey } from '../keyring/material.js';
import { OID } from '../oids.js';
import { sha256 } from '../software/rsa.js';
import type { Certificate } from '../x509/certificate.js';
import { MAX_CHAIN_LENGTH } from '../x509/trust.js';
import { fromContentInfo, identifierOf, inContentInfo, matcherFor } from './identifier.js';
import type { Party } from './identifier.js';

export interface CmsSigner extends Party {
  readonly publicKey: KeyObject;
  readonly privateKey: PrivateKey;
}

export interface SigningOptions {
  /** Detached, with signed attributes. Otherwise the digest is the attached content. */
  readonly detached: boolean;
  readonly nowMs: number;
  readonly enclose: readonly Certificate[];
}

/** What remains to be checked of a signature, once its structure has been found to fit the message. */
export interface SignatureClaim {
  readonly digest: Uint8Array;
  readonly signature: Uint8Array;
  readonly isBy: (party: Party) => boolean;
  /** The certificates that came with it, in DER. */
  readonly enclosed: () => Uint8Array[];
}

const DATA_TYPE = new ObjectIdentifier({ value: id_data }).toBER();
const RSA_SIGNATURES: readonly string[] = [OID.rsaEncryption, OID.sha256WithRsa];

/** In the order of their encodings, as DER requires of a set. */
function attributesFor(digest: Uint8Array, nowMs: number): Attribute[] {
  const values: [string, ArrayBuffer][] = [
    [OID.contentType, DATA_TYPE],
    [OID.signingTime, AsnConvert.serialize(new Time(new Date(nowMs)))],
    [OID.messageDigest, AsnConvert.serialize(new OctetString(digest))],
  ];
  return values.map(([attrType, value]) => new Attribute({ attrType, attrValues: [value] }));
}

function encodeAttributes(attributes: readonly Attribute[]): Uint8Array {
  const value = attributes.map((attribute) => fromBER(toDer(attribute)).result);
  return new Uint8Array(new BerSet({ value }).toBER());
}

/** RFC 5652 §5. `digest` is the SHA-256 of the message. */
export async function makeSignedData(
  signer: CmsSigner,
  digest: Uint8Array,
  { detached, nowMs, enclose }: SigningOptions,
): Promise<Uint8Array> {
  const signedAttrs = detached ? attributesFor(digest, nowMs) : undefined;
  const signed = signedAttrs ? encodeAttributes(signedAttrs) : digest;
  const signature = new OctetString(await signer.privateKey.signDigest(sha256(signed)));
  const sid = new SignerIdentifier(identifierOf(signer, signer.publicKey));
  const version = sid.issuerAndSerialNumber ? 1 : 3;
  const digestAlgorithm = new DigestAlgorithmIdentifier({ algorithm: OID.sha256 });
  const rsa = { algorithm: OID.rsaEncryption, parameters: null };
  const signatureAlgorithm = new SignatureAlgorithmIdentifier(rsa);
  const eContent = new EncapsulatedContent({ single: new OctetString(digest) });
  const choices = enclose.map(
    ({ structure }) => new CertificateChoices({ certificate: structure }),
  );
  const signedData = new SignedData({
    version,
    digestAlgorithms: new DigestAlgorithmIdentifiers([digestAlgorithm]),
    encapContentInfo: new EncapsulatedContentInfo({
      eContentType: id_data,
      eContent: detached ? undefined : eContent,
    }),
    certificates: choices.length > 0 ? new CertificateSet(choices) : undefined,
    signerInfos: new SignerInfos([
      new SignerInfo({ version, sid, digestAlgorithm, signedAttrs, signatureAlgorithm, signature }),
    ]),
  });
  return inContentInfo(id_signedData, signedData);
}

/** BER may split an octet string into several. */
function octetsIn(encoded: ArrayBuffer | undefined): Buffer | undefined {
  const value = encoded && fromBER(encoded, MESSAGE_LIMITS).result;
  return value instanceof BerOctetString ? Buffer.from(value.getValue()) : undefined;
}

/** The digest of the content, if the SignedData is over the message whose digest is given. */
function contentDigest(data: SignedData, digest: Uint8Array, detached: boolean): Uint8Array {
  const { eContentType, eContent } = data.encapContentInfo;
  if (eContentType !== id_data || detached !== (eContent === undefined)) {
    throw new Asn1Error(`the SignedData does not have ${detached ? 'de' : 'at'}tached id-data`);
  }
  if (eContent === undefined) return digest;
  const content = eContent.single ? Buffer.from(eContent.single.buffer) : octetsIn(eContent.any);
  if (!content?.equals(digest)) throw new Asn1Error('the signature is over other bytes');
  return sha256(digest);
}

/** RFC 5652 §5.4. DTN2 leaves out the content type, so it is checked only if it is there. */
function signedDigest({ signedAttrs }: SignerInfo, digest: Uint8Array): Uint8Array {
  if (signedAttrs === undefined) return digest;
  const valuesOf = (type: string): ArrayBuffer[] =>
    signedAttrs.filter(({ attrType }) => attrType === type).flatMap(({ attrValues }) => attrValues);
  const [claimed, ...more] = valuesOf(OID.messageDigest);
  const isData = (type: ArrayBuffer): boolean => Buffer.from(type).equals(Buffer.from(DATA_TYPE));
  const fits = more.length === 0 && valuesOf(OID.contentType).every(isData);
  if (!fits || !octetsIn(claimed)?.equals(digest)) {
    throw new Asn1Error('the signature is over other bytes');
  }
  return sha256(encodeAttributes(signedAttrs));
}

function claimIn(bytes: Uint8Array, digest: Uint8Array, detached: boolean): SignatureClaim {
  const data = fromContentInfo(bytes, id_signedData, SignedData, 'CMS SignedData');
  const [signer, ...others] = data.signerInfos;
  if (signer === undefined || others.length > 0) {
    throw new Asn1Error('the SignedData does not have exactly one signer');
  }
  const isSha256 = ({ algorithm }: DigestAlgorithmIdentifier): boolean => algorithm === OID.sha256;
  const isRsa = RSA_SIGNATURES.includes(signer.signatureAlgorithm.algorithm);
  if (!isRsa || !isSha256(signer.digestAlgorithm) || !data.digestAlgorithms.some(isSha256)) {
    throw new Asn1Error('the signature is not RSA with SHA-256');
  }
  return {
    digest: signedDigest(signer, contentDigest(data, digest, detached)),
    signature: new Uint8Array(signer.signature.buffer),
    isBy: matcherFor(signer.sid),
    enclosed: reader('certificate', () =>
      Array.from(data.certificates ?? [])
        .slice(0, MAX_CHAIN_LENGTH)
        .flatMap(({ certificate }) => (certificate ? [toDer(certificate)] : [])),
    ),
  };
}

/** Throws an Asn1Error unless the bytes are a signature, by somebody, over that digest. */
export const readSignedData = reader('CMS SignedData', claimIn);
