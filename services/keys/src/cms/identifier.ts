import type { KeyObject } from 'node:crypto';
import { ContentInfo, IssuerAndSerialNumber } from '@peculiar/asn1-cms';
import { SubjectKeyIdentifier } from '@peculiar/asn1-x509';
import { Asn1Error, parseAsn1, toArrayBuffer, toDer } from '../asn1.js';
import type { Key } from '../keyring/key.js';
import { referenceTo } from '../x509/certificate.js';
import { keyIdentifier } from '../x509/issue.js';

/** The choice by which CMS names a signer or a recipient (RFC 5652 §5.3, §6.2.1). */
export interface Identifier {
  issuerAndSerialNumber?: IssuerAndSerialNumber;
  subjectKeyIdentifier?: SubjectKeyIdentifier;
}

export type Party = Pick<Key, 'certificates' | 'formerCertificates' | 'publicKey'>;

export function identifierOf({ certificates: [own] }: Party, publicKey: KeyObject): Identifier {
  if (own === undefined) {
    return { subjectKeyIdentifier: new SubjectKeyIdentifier(keyIdentifier(publicKey)) };
  }
  const { issuer, serialNumber } = own.structure.tbsCertificate;
  return { issuerAndSerialNumber: new IssuerAndSerialNumber({ issuer, serialNumber }) };
}

/** A test of whether a key may be the one meant. One without a certificate can only be tried. */
export function matcherFor(identifier: Identifier): (party: Party) => boolean {
  const { issuerAndSerialNumber: named, subjectKeyIdentifier } = identifier;
  if (named !== undefined) {
    const reference = referenceTo(named.issuer, named.serialNumber);
    return ({ certificates: [own], formerCertificates = [] }) =>
      own === undefined || own.reference === reference || formerCertificates.includes(reference);
  }
  const wanted = Buffer.from(subjectKeyIdentifier?.buffer ?? new ArrayBuffer(0));
  return ({ certificates: [own], publicKey }) =>
    own?.keyIdentifier?.equals(wanted) === true ||
    (publicKey !== undefined && keyIdentifier(publicKey).equals(wanted));
}

export function inContentInfo(contentType: string, content: unknown): Buffer {
  return toDer(new ContentInfo({ contentType, content: toArrayBuffer(toDer(content)) }));
}

export function fromContentInfo<T>(
  bytes: Uint8Array,
  contentType: string,
  type: new () => T,
  what: string,
): T {
  const info = parseAsn1(bytes, ContentInfo, what);
  if (info.contentType !== contentType) throw new Asn1Error(`this is not ${what}`);
  return parseAsn1(info.content, type, what);
}
