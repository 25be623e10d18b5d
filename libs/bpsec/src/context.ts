import type { Block, Bundle, Data } from '@caravan/bundle';
import type { Crypto, KeyId, KeySelector } from '@caravan/crypto';
import type { DescribedItem, Failure, Receiver } from '@caravan/protection';
import type { Field } from './asb.js';
import type { SecurityRequest } from './requests.js';

/** A block, or the primary block. */
export type TargetBlock = Block | 'primary';

/** What one operation is applied to. */
export interface Subject {
  readonly bundle: Bundle;
  readonly target: TargetBlock;
  /** The type, number and flags of the BIB or BCB. */
  readonly header: Pick<Block, 'type' | 'number' | 'flags'>;
}

export interface Applied {
  readonly ok: true;
  readonly parameters: readonly Field[];
  readonly results: readonly Field[];
  /** A confidentiality context's ciphertext. */
  readonly data?: Data | undefined;
}

export interface Received {
  readonly parameters: readonly Field[];
  readonly results: readonly Field[];
  readonly key: KeySelector;
  readonly read?: Receiver['read'];
}

export interface Checked {
  readonly ok: true;
  readonly keyId: KeyId;
  readonly coversPrimary: boolean;
  /** A confidentiality context's plaintext. */
  readonly data?: Data | undefined;
}

/** A security context (RFC 9172 §9). To add one, write a module and list it in contexts/index.ts. */
export interface SecurityContext {
  readonly id: number;
  readonly name: string;
  readonly kind: 'bib' | 'bcb';
  apply(subject: Subject, request: SecurityRequest, crypto: Crypto): Promise<Applied | Failure>;
  check(subject: Subject, received: Received, crypto: Crypto): Promise<Checked | Failure>;
  /** Whether results with these parameters hold only under the number of the block that has them. */
  bindsHeader(parameters: readonly Field[]): boolean;
  /** Undefined for a parameter or result that the context does not know. */
  describeParameter(field: Field): DescribedItem | undefined;
  describeResult(field: Field): DescribedItem | undefined;
}
