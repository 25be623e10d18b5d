import type { NodeId } from '@caravan/bundle';
import type { KeyId } from '@caravan/crypto';
import type { Purpose } from '../keyring/key.js';
import type { Life } from '../keyring/life.js';
import type { Placed } from '../token/objects.js';

/** One version of a key. It stays after the key is destroyed, so that its ID is never used again. */
export interface KeyRecord {
  readonly type: 'key';
  readonly name: string;
  readonly version: number;
  /** Its place among all the keys that the token has had. */
  readonly order: number;
  readonly kind: 'secret' | 'pair' | 'public';
  /** The owner, then its other IDs. None for a certificate authority. */
  readonly owners: readonly NodeId[];
  readonly purposes: readonly Purpose[];
  readonly origin: 'generated' | 'imported' | 'configured' | 'paired';
  readonly createdAtMs: number;
  readonly life: Life;
  /** Empty for a secret that was made in the token. */
  readonly fingerprint: string;
  readonly placed?: Placed | undefined;
  /** SubjectPublicKeyInfo, in base64. */
  readonly publicKey?: string | undefined;
  /** DER in base64, its own first. */
  readonly certificates: readonly string[];
  readonly formerCertificates: readonly string[];
  readonly pinned: boolean;
  /** The keys that it takes over from, as they were. They come back if it never starts. */
  readonly replaces?: readonly { readonly id: KeyId; readonly life: Life }[] | undefined;
}

/** The latest revocation list of one issuer. */
export interface ListRecord {
  readonly type: 'list';
  /** The fingerprint of the issuer's key. */
  readonly name: string;
  readonly issuer: string;
  readonly der: string;
}

/** The serial number of the last key package sent to, or taken from, one pairing key. */
export interface CounterRecord {
  readonly type: 'counter';
  readonly name: string;
  readonly value: number;
}

/** Always there, so that a token that shows nothing is known to be away, and not empty. */
export interface MarkRecord {
  readonly type: 'mark';
  readonly name: 'caravan';
}

export type TokenRecord = KeyRecord | ListRecord | CounterRecord | MarkRecord;

export function idOf({ name, version }: Pick<KeyRecord, 'name' | 'version'>): KeyId {
  return `${name}@${version}` as KeyId;
}

export function labelOf(record: TokenRecord): string {
  return `${record.type} ${record.type === 'key' ? idOf(record) : record.name}`;
}
