import type { CertificateInfo, KeyInfo, RevocationListInfo } from '@caravan/contracts';
import { isAccepted, stateOf, type Life } from '../keyring/life.js';
import type { HeldKey, HeldList } from '../store/holdings.js';
import type { Certificate } from '../x509/certificate.js';
import type { Desk } from './desk.js';
import { earliest } from './times.js';

/** Its life, ended early by any certificate that it depends on. */
export function boundedLife({ life, certificates, pinned }: HeldKey): Life {
  const relied = pinned ? certificates.slice(0, 1) : certificates;
  const ends = relied.map(({ notAfterMs }) => notAfterMs);
  return { ...life, notAfterMs: earliest(life.notAfterMs, ...ends) };
}

function algorithmOf({ publicKey, record }: HeldKey): string {
  if (publicKey === undefined) {
    return record.placed?.lengthBytes ? `${record.placed.lengthBytes * 8}-bit secret` : 'secret';
  }
  const { modulusLength, namedCurve } = publicKey.asymmetricKeyDetails ?? {};
  return [publicKey.asymmetricKeyType?.toUpperCase(), modulusLength ?? namedCurve ?? []]
    .flat()
    .join('-');
}

export function describeCertificate(certificate: Certificate, pinned = false): CertificateInfo {
  const { subject, x509, nodes, notAfterMs } = certificate;
  const issuer = x509.issuer.replaceAll('\n', ', ');
  return {
    subject,
    issuer,
    serialNumber: x509.serialNumber,
    nodes: [...nodes],
    notAfterMs,
    pinned,
  };
}

export function describeKey({ holdings, nowMs }: Desk, key: HeldKey): KeyInfo {
  const { name, version, kind, origin, fingerprint, createdAtMs } = key.record;
  const life = boundedLife(key);
  const state = stateOf(life, nowMs);
  const [certificate] = key.certificates;
  return {
    ...{ id: key.id, name, version, kind, origin, fingerprint, createdAtMs, state },
    algorithm: algorithmOf(key),
    owner: key.owners[0] ?? '',
    nodes: [...key.owners],
    purposes: [...key.purposes],
    objection: (isAccepted(state) && holdings.ring.objection(key, nowMs)) || '',
    notBeforeMs: life.notBeforeMs,
    notAfterMs: life.notAfterMs,
    startsAtMs: life.startsAtMs,
    retiresAtMs: life.retiresAtMs,
    certificate: certificate && describeCertificate(certificate, key.pinned),
  };
}

export function describeKeys(desk: Desk, keys: readonly HeldKey[]): KeyInfo[] {
  return keys.map((key) => describeKey(desk, key));
}

export function describeList(list: HeldList): RevocationListInfo {
  const { issuedAtMs, nextUpdateMs, references, record } = list;
  return { issuer: record.issuer, issuedAtMs, nextUpdateMs, revoked: references.length };
}
