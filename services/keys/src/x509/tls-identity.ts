import {
  createPrivateKey,
  generateKeyPairSync,
  X509Certificate,
  type KeyObject,
} from 'node:crypto';
import { Certificate } from '@peculiar/asn1-x509';
import { parseAsn1, toPem } from '../asn1.js';
import { certify, selfCertify, softwareSigner, type Period } from './issue.js';
import { makeRequest } from './request.js';

/** A certificate and its private key, in PEM. TLS keys are outside the token. */
export interface TlsIdentity {
  readonly cert: string;
  readonly key: string;
}

export interface TlsSubject {
  readonly commonName: string;
  /** DNS names and IP addresses. */
  readonly hosts?: readonly string[] | undefined;
  /** Node IDs, for TCPCL (RFC 9174 §4.4). */
  readonly endpoints?: readonly string[] | undefined;
  readonly days: number;
}

const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 30 * 365;
/** A clock that is stepped back, or that starts from zero, must not shut the node out of itself. */
const VALID_SINCE_MS = 1000;

function periodOf(days: number): Period {
  return { notBeforeMs: VALID_SINCE_MS, notAfterMs: Date.now() + days * DAY_MS };
}

function newTlsKey(): KeyObject {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
}

function pemOf(privateKey: KeyObject): string {
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

function identityOf(certificate: Uint8Array, privateKey: KeyObject): TlsIdentity {
  return { cert: toPem('CERTIFICATE', certificate), key: pemOf(privateKey) };
}

export async function createAuthority(commonName: string): Promise<TlsIdentity> {
  const privateKey = newTlsKey();
  const profile = { commonName, uses: ['authority'] } as const;
  const signer = softwareSigner(privateKey);
  return identityOf(await selfCertify(signer, profile, periodOf(AUTHORITY_DAYS)), privateKey);
}

/** A new key, certified for both ends of a TLS connection. */
export async function issueCertificate(
  authority: TlsIdentity,
  subject: TlsSubject,
): Promise<TlsIdentity> {
  const privateKey = newTlsKey();
  const { raw } = new X509Certificate(authority.cert);
  const issuer = {
    ...softwareSigner(createPrivateKey(authority.key)),
    name: parseAsn1(raw, Certificate, 'certificate').tbsCertificate.subject,
  };
  const { publicKey } = softwareSigner(privateKey);
  const profile = { ...subject, uses: ['tls'] } as const;
  return identityOf(await certify(publicKey, profile, periodOf(subject.days), issuer), privateKey);
}

/** A new key and a request for its certificate, for an authority whose key is elsewhere. */
export async function requestTlsCertificate(
  subject: Omit<TlsSubject, 'days'>,
): Promise<{ key: string; request: string }> {
  const privateKey = newTlsKey();
  const request = await makeRequest(softwareSigner(privateKey), { ...subject, uses: ['tls'] });
  return { key: pemOf(privateKey), request };
}
