import { publicFingerprint } from '../keyring/fingerprint.js';
import type { HeldList } from '../store/holdings.js';
import type { Certificate } from '../x509/certificate.js';
import { isListOf, type RevocationList } from '../x509/revocation-list.js';
import type { Desk } from './desk.js';
import { unmet } from './refusal.js';

export function listOf(desk: Desk, authority: Certificate): HeldList | undefined {
  const name = publicFingerprint(authority.publicKey);
  return desk.holdings.lists.find(({ record }) => record.name === name);
}

/** An anchor, or an authority in a key's chain that leads to one. */
function issuerOf(desk: Desk, list: RevocationList): Certificate {
  const { trust } = desk.holdings.ring;
  const intermediates = desk.keys.flatMap(({ certificates }) =>
    certificates.filter(
      (each, at) => at > 0 && trust.objectionToChain(each, certificates, desk.nowMs) === undefined,
    ),
  );
  const authorities = [...trust.anchors.map(({ certificate }) => certificate), ...intermediates];
  const issuer = authorities.find((authority) => isListOf(list, authority));
  if (issuer !== undefined) return issuer;
  throw unmet('the revocation list is not signed by an authority that this node trusts');
}

function compare(a: RevocationList, b: RevocationList): number {
  return a.number - b.number || a.issuedAtMs - b.issuedAtMs;
}

/** Whether the token has this list, or a later one of its issuer. */
export function hasList(desk: Desk, list: RevocationList): boolean {
  return desk.holdings.lists.some(
    (held) => held.issuer === list.issuer && compare(held, list) >= 0,
  );
}

/** An older list never replaces a newer one, which would take revocations back. */
export function installList(desk: Desk, list: RevocationList): HeldList {
  const authority = issuerOf(desk, list);
  const held = listOf(desk, authority);
  if (held && Buffer.from(held.der).equals(list.der)) return held;
  if (held && compare(held, list) > 0) {
    throw unmet(`a later revocation list of ${authority.subject} is in the token`);
  }
  const der = Buffer.from(list.der).toString('base64');
  const name = publicFingerprint(authority.publicKey);
  desk.save({ type: 'list', name, issuer: authority.subject, der });
  desk.audit('revocation-list', authority.subject, `${list.references.length} revoked`);
  return listOf(desk, authority) as HeldList;
}
