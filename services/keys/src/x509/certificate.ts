import { X509Certificate, type KeyObject } from 'node:crypto';
import { EidError, nodeOf, parseEid, type NodeId } from '@caravan/bundle';
import {
  BasicConstraints,
  Certificate as CertificateStructure,
  ExtendedKeyUsage,
  id_ce_basicConstraints,
  id_ce_certificatePolicies,
  id_ce_extKeyUsage,
  id_ce_keyUsage,
  id_ce_nameConstraints,
  id_ce_subjectAltName,
  id_ce_subjectKeyIdentifier,
  id_kp_emailProtection,
  KeyUsage,
  KeyUsageFlags,
  SubjectAlternativeName,
  SubjectKeyIdentifier,
  type Extension,
  type GeneralName,
  type Name,
} from '@peculiar/asn1-x509';
import { fromBER, IA5String } from 'asn1js';
import { MESSAGE_LIMITS, parseAsn1, reader, toDer } from '../asn1.js';
import type { Purpose } from '../keyring/key.js';
import { OID } from '../oids.js';

export interface Certificate {
  readonly der: Buffer;
  readonly x509: X509Certificate;
  readonly structure: CertificateStructure;
  readonly publicKey: KeyObject;
  /** For people. */
  readonly subject: string;
  /** Its issuer and serial number, by which CMS and revocation lists point at it. */
  readonly reference: string;
  readonly keyIdentifier: Buffer | undefined;
  /** The nodes that its subjectAltName names. */
  readonly nodes: readonly NodeId[];
  /** What its key usage allows. */
  readonly purposes: readonly Purpose[];
  readonly notBeforeMs: number;
  readonly notAfterMs: number;
  readonly isSelfSigned: boolean;
  /** For an authority: how many others may stand between it and a leaf. */
  readonly pathLength: number;
  /** An extension that restricts it in a way that is not checked here. */
  readonly uncheckedExtension: string | undefined;
}

const UNDERSTOOD = [
  id_ce_basicConstraints,
  id_ce_keyUsage,
  id_ce_extKeyUsage,
  id_ce_subjectAltName,
  id_ce_certificatePolicies,
];
const BUNDLE_USAGES: readonly string[] = [OID.bundleSecurity, OID.anyUsage, id_kp_emailProtection];

export function referenceTo(issuer: Name | string, serialNumber: ArrayBuffer): string {
  const name = typeof issuer === 'string' ? issuer : nameKey(issuer);
  return `${name}/${Buffer.from(serialNumber).toString('hex')}`;
}

export function nameKey(name: Name): string {
  return toDer(name).toString('base64url');
}

export function readExtension<T>(
  extensions: readonly Extension[],
  id: string,
  type: new () => T,
): T | undefined {
  const found = extensions.find(({ extnID }) => extnID === id);
  return found && parseAsn1(found.extnValue.buffer, type, `extension ${id}`);
}

function endpointIn({ uniformResourceIdentifier, otherName }: GeneralName): string | undefined {
  if (otherName?.typeId !== OID.bundleEid) return uniformResourceIdentifier;
  const { result } = fromBER(otherName.value, MESSAGE_LIMITS);
  return result instanceof IA5String ? result.getValue() : undefined;
}

export function nodesIn(names: readonly GeneralName[] = []): NodeId[] {
  const nodes = new Set<NodeId>();
  for (const name of names) {
    const endpoint = endpointIn(name);
    try {
      if (endpoint !== undefined) nodes.add(nodeOf(parseEid(endpoint)));
    } catch (error) {
      if (!(error instanceof EidError)) throw error;
    }
  }
  return [...nodes];
}

function purposesIn(extensions: readonly Extension[], isAuthority: boolean): Purpose[] {
  const usage = readExtension(extensions, id_ce_keyUsage, KeyUsage)?.toNumber() ?? ~0;
  const extended = readExtension(extensions, id_ce_extKeyUsage, ExtendedKeyUsage);
  const forBundles = extended?.some((id) => BUNDLE_USAGES.includes(id)) ?? true;
  const { digitalSignature, nonRepudiation, keyEncipherment, keyCertSign } = KeyUsageFlags;
  const purposes: Purpose[] = [];
  if (forBundles && usage & (digitalSignature | nonRepudiation)) purposes.push('sign');
  if (forBundles && usage & keyEncipherment) purposes.push('encrypt');
  if (isAuthority && usage & keyCertSign) purposes.push('certify');
  return purposes;
}

function certificateIn(der: Uint8Array): Certificate {
  const structure = parseAsn1(der, CertificateStructure, 'certificate');
  const x509 = new X509Certificate(der);
  const { publicKey } = x509;
  const { issuer, subject, serialNumber, validity, extensions = [] } = structure.tbsCertificate;
  const constraints = readExtension(extensions, id_ce_basicConstraints, BasicConstraints);
  const identifier = readExtension(extensions, id_ce_subjectKeyIdentifier, SubjectKeyIdentifier);
  const nodes = nodesIn(readExtension(extensions, id_ce_subjectAltName, SubjectAlternativeName));
  return {
    der: x509.raw,
    x509,
    structure,
    publicKey,
    subject: subject.length > 0 ? x509.subject.replaceAll('\n', ', ') : nodes.join(', '),
    reference: referenceTo(issuer, serialNumber),
    keyIdentifier: identifier && Buffer.from(identifier.buffer),
    nodes,
    purposes: purposesIn(extensions, constraints?.cA ?? false),
    notBeforeMs: validity.notBefore.getTime().getTime(),
    notAfterMs: validity.notAfter.getTime().getTime(),
    isSelfSigned: x509.issuer === x509.subject && x509.verify(publicKey),
    pathLength: constraints?.pathLenConstraint ?? Infinity,
    uncheckedExtension: extensions.find(
      ({ extnID, critical }) =>
        extnID === id_ce_nameConstraints || (critical && !UNDERSTOOD.includes(extnID)),
    )?.extnID,
  };
}

export const parseCertificate = reader('certificate', certificateIn);

export function isIssuedBy(certificate: Certificate, issuer: Certificate): boolean {
  return certificate.x509.checkIssued(issuer.x509) && certificate.x509.verify(issuer.publicKey);
}
