import { isIP } from 'node:net';
import { OctetString } from '@peculiar/asn1-schema';
import {
  AttributeTypeAndValue,
  AttributeValue,
  BasicConstraints,
  ExtendedKeyUsage,
  Extension,
  GeneralName,
  id_ce_basicConstraints,
  id_ce_extKeyUsage,
  id_ce_keyUsage,
  id_ce_subjectAltName,
  id_kp_clientAuth,
  id_kp_serverAuth,
  KeyUsage,
  KeyUsageFlags,
  Name,
  OtherName,
  RelativeDistinguishedName,
  SubjectAlternativeName,
} from '@peculiar/asn1-x509';
import { IA5String } from 'asn1js';
import { toDer } from '../asn1.js';
import { OID } from '../oids.js';

export type CertificateUse = 'authority' | 'sign' | 'encrypt' | 'tls';

/** What a certificate says of its subject. */
export interface Profile {
  readonly commonName: string;
  readonly uses: readonly CertificateUse[];
  /** Endpoint IDs. */
  readonly endpoints?: readonly string[] | undefined;
  /** DNS names and IP addresses. */
  readonly hosts?: readonly string[] | undefined;
}

/** RFC 5280's ub-common-name. */
const MAX_COMMON_NAME_LENGTH = 64;

const KEY_USAGE: Readonly<Record<CertificateUse, number>> = {
  authority: KeyUsageFlags.keyCertSign | KeyUsageFlags.cRLSign,
  sign: KeyUsageFlags.digitalSignature,
  encrypt: KeyUsageFlags.keyEncipherment,
  tls: KeyUsageFlags.digitalSignature,
};

export function extension(extnID: string, value: unknown, critical = false): Extension {
  return new Extension({ extnID, critical, extnValue: new OctetString(toDer(value)) });
}

export function subjectOf(profile: Profile): Name {
  const utf8String = profile.commonName.slice(0, MAX_COMMON_NAME_LENGTH);
  const value = new AttributeValue({ utf8String });
  return new Name([
    new RelativeDistinguishedName([new AttributeTypeAndValue({ type: OID.commonName, value })]),
  ]);
}

/** RFC 6257 §5 names an endpoint by URI, and RFC 9174 §4.4.1 by an otherName. Both are written. */
function endpointNames(endpoint: string): GeneralName[] {
  const isBareDtnNode = /^dtn:\/\/[^/]+$/.test(endpoint);
  const value = new IA5String({ value: isBareDtnNode ? `${endpoint}/` : endpoint }).toBER();
  return [
    new GeneralName({ otherName: new OtherName({ typeId: OID.bundleEid, value }) }),
    new GeneralName({ uniformResourceIdentifier: endpoint }),
  ];
}

export function extensionsOf({ uses, endpoints = [], hosts = [] }: Profile): Extension[] {
  const usage = uses.reduce((flags, use) => flags | KEY_USAGE[use], 0);
  const cA = uses.includes('authority');
  const extensions = [
    extension(id_ce_basicConstraints, new BasicConstraints({ cA }), true),
    extension(id_ce_keyUsage, new KeyUsage(usage), true),
  ];
  if (uses.includes('tls')) {
    const purposes = [id_kp_serverAuth, id_kp_clientAuth];
    if (endpoints.length > 0) purposes.push(OID.bundleSecurity);
    extensions.push(extension(id_ce_extKeyUsage, new ExtendedKeyUsage(purposes)));
  }
  const names = [
    ...endpoints.flatMap(endpointNames),
    ...hosts.map((host) => new GeneralName(isIP(host) ? { iPAddress: host } : { dNSName: host })),
  ];
  if (names.length > 0) {
    extensions.push(extension(id_ce_subjectAltName, new SubjectAlternativeName(names)));
  }
  return extensions;
}
