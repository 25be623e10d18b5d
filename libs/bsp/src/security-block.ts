import { BLOCK_FLAG, type Block, type Eid, type Uint } from '@caravan/bundle';
import { PAYLOAD_TYPE, type PayloadRange, type SecurityKind } from '@caravan/protection';

export type BspKind = Exclude<SecurityKind, 'bib' | 'bcb'>;

/** The mandatory ciphersuites, RFC 6257 §4. */
export const SUITE: Readonly<Record<BspKind, number>> = { bab: 1, pib: 2, pcb: 3, esb: 4 };

export const BLOCK_TYPE = { bab: 2, pib: 3, pcb: 4 } as const;

/** The blocks that an ESB must not hide (§2.5). */
export const NOT_EXTENSIONS: readonly number[] = [PAYLOAD_TYPE, ...Object.values(BLOCK_TYPE)];

export const REPLICATE = BLOCK_FLAG.replicate;

/** The items of RFC 6257 §2.6. A block may hold key-information for several recipients. */
export interface Items {
  readonly iv?: Uint8Array | undefined;
  readonly keyInformation?: readonly Uint8Array[] | undefined;
  /** `garbled` where the item is not a pair of SDNVs. */
  readonly range?: PayloadRange | 'garbled' | undefined;
  readonly signature?: Uint8Array | undefined;
  readonly salt?: Uint8Array | undefined;
  readonly icv?: Uint8Array | undefined;
  readonly encapsulated?: Uint8Array | undefined;
  readonly blockType?: number | undefined;
}

/** What a security block says: the abstract security block of RFC 6257 §2.1. */
export interface Contents {
  readonly suite: number;
  readonly source?: Eid | undefined;
  readonly destination?: Eid | undefined;
  readonly correlator?: Uint | undefined;
  readonly parameters?: Items | undefined;
  readonly result?: Items | undefined;
}

/** The contents as they were read, with the bytes that the canonical forms need. */
export interface Asb extends Contents {
  readonly suiteFlags: Uint;
  /** Security source and destination, where they stand in the block's data. */
  readonly inlineEids: Uint8Array;
  readonly parameterBytes?: Uint8Array | undefined;
  /** The last bytes of the block's data. */
  readonly resultBytes?: Uint8Array | undefined;
  /** The EID references that belong to the block that this one encapsulates. */
  readonly inheritedEids: readonly Eid[];
}

export interface SecurityBlock {
  readonly block: Block;
  readonly kind: BspKind;
  /** Absent if the block is malformed. */
  readonly asb?: Asb | undefined;
  readonly problem?: string | undefined;
}
