import { createPublicKey, type KeyObject } from 'node:crypto';
import type { NodeId } from '@caravan/bundle';
import { Attributes, CertificationRequest, CertificationRequestInfo } from '@peculiar/asn1-csr';
import {
  Attribute,
  ExtendedKeyUsage,
  Extensions,
  id_ce_extKeyUsage,
  id_ce_keyUsage,
  id_ce_subjectAltName,
  id_kp_clientAuth,
  id_kp_serverAuth,
  KeyUsage,
  KeyUsageFlags,
  SubjectAlternativeName,
  type Extension,
} from '@peculiar/asn1-x509';
import { Asn1Error, parseAsn1, reader, toArrayBuffer, toDer, toPem } from '../asn1.js';
import { OID } from '../oids.js';
import { nodesIn, readExtension } from './certificate.js';
import { publicKeyInfo, signatureAlgorithmOf, type Signer } from './issue.js';
import { extensionsOf, subjectOf, type CertificateUse, type Profile } from './profile.js';
import { isSignedBy } from './signature.js';

export interface Requested extends Profile {
  readonly publicKey: KeyObject;
  readonly endpoints: readonly NodeId[];
}

/** RFC 2986, in PEM. */
export async function makeRequest(signer: Signer, profile: Profile): Promise<string> {
  const extensions = toArrayBuffer(toDer(new Extensions(extensionsOf(profile))));
  const certificationRequestInfo = new CertificationRequestInfo({
    subject: subjectOf(profile),
    subjectPKInfo: publicKeyInfo(signer.publicKey),
    attributes: new Attributes([
      new Attribute({ type: OID.extensionRequest, values: [extensions] }),
    ]),
  });
  const request = new CertificationRequest({
    certificationRequestInfo,
    signatureAlgorithm: signatureAlgorithmOf(signer),
    signature: toArrayBuffer(await signer.sign(toDer(certificationRequestInfo))),
  });
  return toPem('CERTIFICATE REQUEST', toDer(request));
}

/** Never `authority`, whatever is asked for. */
function usesIn(extensions: readonly Extension[], publicKey: KeyObject): CertificateUse[] {
  const extended = readExtension(extensions, id_ce_extKeyUsage, ExtendedKeyUsage);
  const isTls = extended?.some((id) => id === id_kp_serverAuth || id === id_kp_clientAuth);
  if (isTls || publicKey.asymmetricKeyType !== 'rsa') return ['tls'];
  const usage = readExtension(extensions, id_ce_keyUsage, KeyUsage)?.toNumber() ?? ~0;
  if (!(usage & KeyUsageFlags.keyEncipherment)) return ['sign'];
  return usage & KeyUsageFlags.digitalSignature ? ['sign', 'encrypt'] : ['encrypt'];
}

function requestIn(der: Uint8Array): Requested {
  const request = parseAsn1(der, CertificationRequest, 'certificate request');
  const { certificationRequestInfo: info, certificationRequestInfoRaw: signed } = request;
  const publicKey = createPublicKey({
    key: toDer(info.subjectPKInfo),
    format: 'der',
    type: 'spki',
  });
  if (!isSignedBy(publicKey, signed, request.signatureAlgorithm, request.signature)) {
    throw new Asn1Error("the certificate request's signature does not verify");
  }
  const asked = info.attributes?.find(({ type }) => type === OID.extensionRequest)?.values[0];
  const extensions = asked ? Array.from(parseAsn1(asked, Extensions, 'list of extensions')) : [];
  const names = Array.from(
    readExtension(extensions, id_ce_subjectAltName, SubjectAlternativeName) ?? [],
  );
  const endpoints = nodesIn(names);
  const parts = Array.from(info.subject).flatMap((part) => Array.from(part));
  const commonName = parts.find(({ type }) => type === OID.commonName)?.value.toString();
  return {
    publicKey,
    commonName: commonName ?? endpoints[0] ?? '',
    uses: usesIn(extensions, publicKey),
    endpoints,
    hosts: names.flatMap(({ dNSName, iPAddress }) => dNSName ?? iPAddress ?? []),
  };
}

/** Checks that the request was signed with the key that it names. */
export const readRequest = reader('certificate request', requestIn);
