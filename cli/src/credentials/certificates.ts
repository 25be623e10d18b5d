import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { UsageError } from '../exit.js';
import { readIfPresent, writePrivateFile } from './files.js';

/** The folder of the authority's key. No service is given it. */
export const AUTHORITY = 'authority';

const VALID_DAYS = 3650;
const RENEW_WITHIN_MS = 365 * 86_400_000;

export interface CertificateOptions {
  readonly days?: number | undefined;
  /** The names and addresses under which the holder is a server. */
  readonly hosts?: readonly string[] | undefined;
}

export async function ensureAuthority(credentials: string, nodeId: string): Promise<void> {
  const folder = join(credentials, AUTHORITY);
  if (existsSync(join(folder, 'ca.pem'))) return;
  const { createAuthority } = await import('@caravan/keys');
  const { cert, key } = await createAuthority(`Caravan ${nodeId}`.slice(0, 64));
  await writePrivateFile(join(folder, 'key.pem'), key);
  await writePrivateFile(join(folder, 'ca.pem'), cert);
}

/** Writes `ca.pem`, `key.pem` and `cert.pem` for a holder, signed by the node's authority. */
export async function issueCredentials(
  credentials: string,
  holder: string,
  folder: string,
  { days = VALID_DAYS, hosts = [] }: CertificateOptions = {},
): Promise<void> {
  const [cert, key] = await Promise.all(
    ['ca.pem', 'key.pem'].map((name) => readIfPresent(join(credentials, AUTHORITY, name))),
  );
  if (cert === undefined || key === undefined) {
    throw new UsageError(
      `cannot certify ${holder}: the authority's key is not in ${join(credentials, AUTHORITY)}. ` +
        'Run this where `caravan up` or `caravan credentials` made it.',
    );
  }
  const { issueCertificate } = await import('@caravan/keys');
  const request = { commonName: holder, hosts: [...hosts], days };
  const issued = await issueCertificate({ cert, key }, request);
  // The certificate goes first and comes back last, so it never stands beside another's key.
  await rm(join(folder, 'cert.pem'), { force: true });
  await Promise.all([
    writePrivateFile(join(folder, 'ca.pem'), cert),
    writePrivateFile(join(folder, 'key.pem'), issued.key),
  ]);
  await writePrivateFile(join(folder, 'cert.pem'), issued.cert);
}

async function isGood(credentials: string, holder: string, hosts: string[]): Promise<boolean> {
  const [authority, ca, cert, key] = await Promise.all(
    [`${AUTHORITY}/ca.pem`, `${holder}/ca.pem`, `${holder}/cert.pem`, `${holder}/key.pem`].map(
      (file) => readIfPresent(join(credentials, file)),
    ),
  );
  if (!cert || !key || ca !== authority) return false;
  try {
    const certificate = new X509Certificate(cert);
    return (
      Date.parse(certificate.validTo) > Date.now() + RENEW_WITHIN_MS &&
      hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)))
    );
  } catch {
    return false;
  }
}

/** Issues a holder's certificate if it is missing, near its end or short of a name. True if so. */
export async function ensureCertificate(
  credentials: string,
  holder: string,
  hosts: string[],
): Promise<boolean> {
  if (await isGood(credentials, holder, hosts)) return false;
  await issueCredentials(credentials, holder, join(credentials, holder), { hosts });
  return true;
}
