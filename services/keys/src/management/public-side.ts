// What a key shows of itself to other nodes and to authorities.
import { toPem } from '../asn1.js';
import type { HeldKey } from '../store/holdings.js';
import { makeRequest } from '../x509/request.js';
import type { Desk } from './desk.js';
import { profileOf, signerFor } from './generate.js';
import { unmet } from './refusal.js';

export function exportPublic({ id, publicKey, certificates }: HeldKey): string {
  if (publicKey === undefined) throw unmet(`${id} is a secret, and never leaves the token`);
  if (certificates.length === 0)
    return publicKey.export({ type: 'spki', format: 'pem' }).toString();
  return certificates.map(({ der }) => toPem('CERTIFICATE', der)).join('');
}

export async function requestCertificate(desk: Desk, reference: string): Promise<string> {
  const key = desk.current(reference);
  const pem = await makeRequest(signerFor(key), profileOf(desk, key));
  desk.audit('request-certificate', key.id);
  return pem;
}
