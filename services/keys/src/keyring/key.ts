import type { KeyObject } from 'node:crypto';
import type { NodeId } from '@caravan/bundle';
import type { KeyId } from '@caravan/crypto';
import type { Certificate } from '../x509/certificate.js';
import type { Life } from './life.js';
import type { PrivateKey, Secret } from './material.js';

/**
 * - `mac`: a secret for BABs and BIBs, used directly or to wrap their keys.
 * - `encrypt`: a secret or RSA key for BCBs, PCBs and ESBs, used directly or to wrap their keys.
 * - `wrap`: a secret that only wraps content keys, of either kind.
 * - `sign`: an RSA key for PIBs.
 * - `certify`: a certificate authority, which is a trust anchor.
 * - `pair`: an RSA key that signs and opens key packages.
 */
export const PURPOSES = ['mac', 'encrypt', 'wrap', 'sign', 'certify', 'pair'] as const;
export type Purpose = (typeof PURPOSES)[number];

/** One version of a long-term key, ready for use. */
export interface Key {
  readonly id: KeyId;
  readonly name: string;
  /** The nodes that it is for. A key from a file may have none, and is then for any node. */
  readonly owners: readonly NodeId[];
  readonly purposes: readonly Purpose[];
  readonly life: Life;
  readonly secret?: Secret | undefined;
  readonly publicKey?: KeyObject | undefined;
  readonly privateKey?: PrivateKey | undefined;
  /** Its own certificate first, then those of its issuers. */
  readonly certificates: readonly Certificate[];
  /** The references of the certificates that it had before. */
  readonly formerCertificates?: readonly string[] | undefined;
  /** Whether it is trusted as it stands. Otherwise its certificate must lead to an anchor. */
  readonly pinned: boolean;
}
