import { createPrivateKey, createPublicKey } from 'node:crypto';
import { Asn1Error } from '../asn1.js';
import { parseCertificate } from '../x509/certificate.js';
import { parseRevocationList, type RevocationList } from '../x509/revocation-list.js';
import { entryForCertificate, entryForKey, KeyFileProblem, type FileEntry } from './contents.js';

export type DerObject = FileEntry | RevocationList;

export interface PemBlock {
  readonly label: string;
  readonly der: Buffer;
  readonly line: number;
}

const READERS: Readonly<Record<string, (key: Buffer) => DerObject>> = {
  CERTIFICATE: (der) => entryForCertificate(parseCertificate(der)),
  'PRIVATE KEY': (key) => entryForKey(createPrivateKey({ key, format: 'der', type: 'pkcs8' })),
  'RSA PRIVATE KEY': (key) => entryForKey(createPrivateKey({ key, format: 'der', type: 'pkcs1' })),
  'PUBLIC KEY': (key) => entryForKey(createPublicKey({ key, format: 'der', type: 'spki' })),
  'RSA PUBLIC KEY': (key) => entryForKey(createPublicKey({ key, format: 'der', type: 'pkcs1' })),
  'X509 CRL': parseRevocationList,
};

const ENCRYPTED = 'the key is under a passphrase; `openssl pkey -in FILE` gives it without';

/** RFC 7468. Text around the blocks is passed over. */
export function pemBlocks(text: string): PemBlock[] {
  return Array.from(text.matchAll(/-----BEGIN ([A-Z0-9 ]{1,40})-----/g), (match) => {
    const [begin, label = ''] = match;
    const line = text.slice(0, match.index).split('\n').length;
    const end = text.indexOf(`-----END ${label}-----`, match.index);
    if (end < 0) throw new KeyFileProblem(`the ${label} has no END line: it is cut short`, line);
    const body = text.slice(match.index + begin.length, end);
    if (label.startsWith('ENCRYPTED') || body.includes(',ENCRYPTED')) {
      throw new KeyFileProblem(ENCRYPTED, line);
    }
    if (/[^\sA-Za-z0-9+/=]/.test(body))
      throw new KeyFileProblem(`the ${label} is not base64`, line);
    return { label, der: Buffer.from(body.replace(/\s/g, ''), 'base64'), line };
  });
}

export function readPem(text: string): DerObject[] {
  return pemBlocks(text).map(({ label, der, line }) => {
    const read = READERS[label];
    if (read === undefined) {
      const wanted = 'an RSA key, a certificate or a revocation list';
      throw new KeyFileProblem(`it holds ${label}, where ${wanted} is needed`, line);
    }
    try {
      return read(der);
    } catch (error) {
      const why = error instanceof Asn1Error ? error.message : `the ${label} is damaged`;
      throw new KeyFileProblem(why, line);
    }
  });
}

export function readDer(der: Uint8Array): DerObject {
  for (const read of Object.values(READERS)) {
    try {
      return read(Buffer.from(der));
    } catch {
      continue;
    }
  }
  throw new KeyFileProblem(
    'this is not a whole key, certificate or revocation list in DER; ' +
      'PKCS#12 and keys under a passphrase have to be converted to PEM first',
  );
}
