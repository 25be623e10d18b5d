import type { Eid, SecurityKind } from '@caravan/bundle';

/** A security block, decoded for people. */
export interface SecurityDescription {
  /** The block's place in `Bundle.blocks`. */
  readonly index: number;
  readonly kind: SecurityKind;
  /** The name of the ciphersuite or security context, or its number if it is unknown. */
  readonly suite?: string | undefined;
  readonly source?: Eid | undefined;
  readonly destination?: Eid | undefined;
  readonly parameters: readonly DescribedItem[];
  readonly results: readonly DescribedItem[];
  /** The places of the blocks that it protects. The primary block is {@link PRIMARY_INDEX}. */
  readonly covers: readonly number[];
  /** What it protects, as a phrase. */
  readonly summary: string;
  readonly warnings: readonly string[];
}

export interface DescribedItem {
  readonly name: string;
  /** Bytes are in hexadecimal. */
  readonly value: string;
}

export const PRIMARY_INDEX = -1;

const SHOWN_BYTES = 64;

export function describeBytes(bytes: Uint8Array): string {
  const hex = Buffer.from(bytes.subarray(0, SHOWN_BYTES)).toString('hex');
  return bytes.length > SHOWN_BYTES ? `${hex}… (${bytes.length} bytes)` : hex;
}
