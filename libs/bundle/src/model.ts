import type { Eid } from './eid.js';

export const FORMAT_NAMES = ['bp6', 'bp7', 'bp7-draft00', 'bp4'] as const;
export type FormatName = (typeof FORMAT_NAMES)[number];

/** The readings of RFC 5050 and RFC 6257 that exist in the field. */
export const DIALECT_NAMES = ['rfc', 'ibr-dtn', 'dtn2'] as const;
export type DialectName = (typeof DIALECT_NAMES)[number];

/** An unsigned integer, exact to 2^64-1. It is a bigint only above Number.MAX_SAFE_INTEGER. */
export type Uint = number | bigint;

/** A run of bytes in a blob: a large payload that is stored once and passed by reference. */
export interface BlobRange {
  readonly blob: string;
  readonly offset: number;
  readonly length: number;
}

/** Bytes that are not in memory: the ranges, joined. */
export interface ExternalData {
  readonly ranges: readonly BlobRange[];
  readonly length: number;
}

export type Data = Uint8Array | ExternalData;

/**
 * An encoded bundle: `head`, then `payload`, then `tail`. Without `payload`, `head` is the whole
 * bundle and `tail` is empty. With it, `payload` is exactly the payload block's data.
 */
export interface BundleBytes {
  readonly head: Uint8Array;
  readonly payload?: ExternalData | undefined;
  readonly tail: Uint8Array;
  /** `PayloadCrcCheck.soFar` at the end of `payload`, if whoever stored that has worked it out. */
  readonly payloadCrc?: number | undefined;
}

export type CrcType = 'none' | 'crc8' | 'crc16' | 'crc32';

export interface FragmentPosition {
  readonly offset: number;
  readonly totalLength: number;
}

/**
 * The primary block. Flags and times are in the wire units of the bundle's format. In bp4, `flags`
 * is three bytes as one number: processing flags, class of service and report requests.
 */
export interface Primary {
  readonly flags: Uint;
  readonly destination: Eid;
  readonly source: Eid;
  readonly reportTo: Eid;
  /** Only in the formats whose primary block has one: bp6 and bp4. */
  readonly custodian?: Eid | undefined;
  readonly creationTime: Uint;
  readonly sequence: Uint;
  readonly lifetime: Uint;
  readonly fragment?: FragmentPosition | undefined;
  readonly crcType: CrcType;
  /** bp7-draft00: the block types that the source sent. */
  readonly inventory?: Uint8Array | undefined;
  /** bp6 and bp4: the dictionary, which is empty under CBHE. It only ever grows. */
  readonly dictionary?: Uint8Array | undefined;
  /** The bytes as received, which are sent again untouched. Whatever changes a field drops them. */
  readonly wire?: Uint8Array | undefined;
}

/** Any block but the primary. Type and flags are as on the wire of the bundle's format. */
export interface Block {
  readonly type: number;
  /** Only in the formats that number their blocks: bp7 and bp7-draft00. */
  readonly number?: Uint | undefined;
  readonly flags: Uint;
  /** bp6: the EID-reference list, resolved. */
  readonly eidReferences?: readonly Eid[] | undefined;
  readonly crcType: CrcType;
  /** Only the payload block's data can be external. */
  readonly data: Data;
  /** The bytes around `data` as received. The encoder ignores them once a field has changed. */
  readonly wire?: { readonly header: Uint8Array; readonly trailer: Uint8Array } | undefined;
}

export interface Bundle {
  readonly format: FormatName;
  readonly primary: Primary;
  /** In wire order. */
  readonly blocks: readonly Block[];
}

export const REPORT_KINDS = ['received', 'custody', 'forwarded', 'delivered', 'deleted'] as const;
export type ReportKind = (typeof REPORT_KINDS)[number];

/** Priorities run from 0 to 127, as in bp7-draft00. The three classes of RFC 5050 lie among them. */
export const PRIORITY = { bulk: 0, normal: 64, expedited: 127 } as const;

/** What the primary block's flags ask for, in the same words for every format. */
export interface Handling {
  readonly administrative: boolean;
  readonly doNotFragment: boolean;
  readonly custody: boolean;
  readonly singleton: boolean;
  readonly applicationAck: boolean;
  readonly priority: number;
  readonly critical: boolean;
  readonly bestEffort: boolean;
  readonly reliable: boolean;
  readonly reports: readonly ReportKind[];
  /** Whether reports carry the time of the event. Always so outside bp7. */
  readonly statusTime: boolean;
}
