import { createPublicKey, type KeyObject } from 'node:crypto';
import { isSamePublicKey } from '../keyring/fingerprint.js';
import type { Purpose } from '../keyring/key.js';
import { isIssuedBy, type Certificate } from '../x509/certificate.js';
import type { RevocationList } from '../x509/revocation-list.js';

interface Described {
  /** A JWK's `kid`. */
  readonly name?: string | undefined;
  /** Absent if the file does not say. */
  readonly purposes?: readonly Purpose[] | undefined;
}

export interface FileSecret extends Described {
  readonly kind: 'secret';
  readonly bytes: Uint8Array;
}

export interface FileKey extends Described {
  readonly kind: 'asymmetric';
  readonly publicKey: KeyObject;
  readonly privateKey?: KeyObject | undefined;
  /** Its own certificate first, then those of its issuers. */
  readonly certificates: readonly Certificate[];
}

export type FileEntry = FileSecret | FileKey;

export interface KeyFile {
  /** Its name, for messages. */
  readonly file: string;
  readonly entries: readonly FileEntry[];
  readonly revocationLists: readonly RevocationList[];
}

/** What is wrong with a key file. It never quotes the file. */
export class KeyFileProblem extends Error {
  override readonly name = 'KeyFileProblem';

  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message);
  }
}

export function entryForKey(key: KeyObject): FileKey {
  return key.type === 'private'
    ? { kind: 'asymmetric', publicKey: createPublicKey(key), privateKey: key, certificates: [] }
    : { kind: 'asymmetric', publicKey: key, certificates: [] };
}

export function entryForCertificate(certificate: Certificate): FileKey {
  return { kind: 'asymmetric', publicKey: certificate.publicKey, certificates: [certificate] };
}

export function isRsa({ publicKey }: FileKey): boolean {
  return publicKey.asymmetricKeyType === 'rsa';
}

/** What the file and the certificate allow between them. Undefined if neither says. */
export function allowedPurposes(entry: FileEntry): readonly Purpose[] | undefined {
  const certified = entry.kind === 'secret' ? undefined : entry.certificates[0]?.purposes;
  if (certified === undefined || entry.purposes === undefined) return certified ?? entry.purposes;
  return entry.purposes.filter((purpose) => certified.includes(purpose));
}

function withIssuers(chain: readonly Certificate[], pool: readonly Certificate[]): Certificate[] {
  const longer = [...chain];
  for (let top = longer.at(-1); top && !top.isSelfSigned;) {
    const below: Certificate = top;
    top = pool.find((issuer) => !longer.includes(issuer) && isIssuedBy(below, issuer));
    if (top) longer.push(top);
  }
  return longer;
}

/** Joins each key to its certificate, and each certificate to its issuers, in whatever order. */
export function assemble(entries: readonly FileEntry[]): FileEntry[] {
  const keys = entries.filter((entry) => entry.kind === 'asymmetric');
  const pool = keys.flatMap((key) => key.certificates);
  return entries.flatMap((entry): FileEntry[] => {
    if (entry.kind === 'secret') return [entry];
    const same = keys.filter((other) => isSamePublicKey(other.publicKey, entry.publicKey));
    const isSuperseded =
      entry.certificates.length === 0 &&
      (same[0] !== entry || same.some((other) => other.certificates.length > 0));
    if (isSuperseded) return [];
    return [
      {
        ...entry,
        name: entry.name ?? same.find((other) => other.name !== undefined)?.name,
        privateKey: same.find((other) => other.privateKey !== undefined)?.privateKey,
        certificates: withIssuers(entry.certificates, pool),
      },
    ];
  });
}
