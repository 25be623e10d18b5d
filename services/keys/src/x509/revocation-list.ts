import {
  CertificateList,
  CRLNumber,
  id_ce_cRLNumber,
  id_ce_deltaCRLIndicator,
  RevokedCertificate,
  TBSCertList,
  Time,
  Version,
} from '@peculiar/asn1-x509';
import { Asn1Error, LIST_LIMITS, parseAsn1, reader, toArrayBuffer, toDer } from '../asn1.js';
import { nameKey, readExtension, referenceTo, type Certificate } from './certificate.js';
import { authorityKeyExtension, signatureAlgorithmOf, type Issuer } from './issue.js';
import { extension } from './profile.js';
import { isSignedBy } from './signature.js';

export interface RevocationList {
  readonly der: Uint8Array;
  readonly structure: CertificateList;
  readonly issuer: string;
  /** Rises with each list of an issuer. Zero if it has none. */
  readonly number: number;
  readonly issuedAtMs: number;
  readonly nextUpdateMs: number | undefined;
  /** Those of the revoked certificates. */
  readonly references: readonly string[];
}

function listIn(der: Uint8Array): RevocationList {
  const structure = parseAsn1(der, CertificateList, 'revocation list', LIST_LIMITS);
  const { revokedCertificates = [], crlExtensions = [], ...list } = structure.tbsCertList;
  if (crlExtensions.some(({ extnID }) => extnID === id_ce_deltaCRLIndicator)) {
    throw new Asn1Error('this is a delta revocation list; give the full one');
  }
  const issuer = nameKey(list.issuer);
  return {
    der,
    structure,
    issuer,
    number: Number(readExtension(crlExtensions, id_ce_cRLNumber, CRLNumber)?.value ?? 0),
    issuedAtMs: list.thisUpdate.getTime().getTime(),
    nextUpdateMs: list.nextUpdate?.getTime().getTime(),
    references: revokedCertificates.map((entry) => referenceTo(issuer, entry.userCertificate)),
  };
}

export const parseRevocationList = reader('revocation list', listIn);

export function isListOf({ structure, issuer }: RevocationList, authority: Certificate): boolean {
  const { tbsCertListRaw, signatureAlgorithm, signature } = structure;
  return (
    issuer === nameKey(authority.structure.tbsCertificate.subject) &&
    isSignedBy(authority.publicKey, tbsCertListRaw, signatureAlgorithm, signature)
  );
}

/** The list that follows `earlier`, with more certificates on it. */
export async function issueRevocationList(
  issuer: Issuer,
  earlier: RevocationList | undefined,
  revoked: readonly Certificate[],
  period: { readonly nowMs: number; readonly nextUpdateMs: number },
): Promise<RevocationList> {
  const now = new Time(new Date(period.nowMs));
  const entries = [...(earlier?.structure.tbsCertList.revokedCertificates ?? [])];
  for (const { structure, reference } of revoked) {
    if (earlier?.references.includes(reference)) continue;
    const userCertificate = structure.tbsCertificate.serialNumber;
    entries.push(new RevokedCertificate({ userCertificate, revocationDate: now }));
  }
  const signatureAlgorithm = signatureAlgorithmOf(issuer);
  const tbsCertList = new TBSCertList({
    version: Version.v2,
    signature: signatureAlgorithm,
    issuer: issuer.name,
    thisUpdate: now,
    nextUpdate: new Time(new Date(period.nextUpdateMs)),
    revokedCertificates: entries.length > 0 ? entries : undefined,
    crlExtensions: [
      authorityKeyExtension(issuer),
      extension(id_ce_cRLNumber, new CRLNumber((earlier?.number ?? 0) + 1)),
    ],
  });
  const signature = toArrayBuffer(await issuer.sign(toDer(tbsCertList)));
  const list = new CertificateList({ tbsCertList, signatureAlgorithm, signature });
  return parseRevocationList(toDer(list));
}
