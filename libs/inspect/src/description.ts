import type {
  BlockKind,
  CrcType,
  CustodyFill,
  FormatName,
  FragmentPosition,
  Reason,
  ReportKind,
  Uint,
} from '@caravan/bundle';
import type { SecurityDescription } from '@caravan/protection';

/** An integer that JSON keeps exact: a string of digits above 2^53-1. */
export type Integer = number | string;

export function integer(value: Uint): Integer {
  return typeof value === 'bigint' ? String(value) : value;
}

/** ISO 8601. Undefined for a time that no calendar has. */
export function isoTime(atMs: number | undefined): string | undefined {
  const date = new Date(atMs ?? NaN);
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
}

export interface Warning {
  /** One of `VIOLATION_CODES` if a strict node refuses the bundle for it. */
  readonly code: string;
  readonly message: string;
}

export interface BlockDescription {
  readonly type: number;
  readonly kind: BlockKind;
  readonly name: string;
  readonly number?: Integer | undefined;
  readonly flags: Integer;
  readonly flagNames: readonly string[];
  readonly crc: CrcType;
  /** Where the block starts in the bundle. */
  readonly offset: number;
  /** Of its data. */
  readonly length: number;
  readonly eidReferences?: readonly string[] | undefined;
  readonly encrypted: boolean;
  /** What an extension block holds. */
  readonly content?: Readonly<Record<string, Integer>> | undefined;
  readonly security?: Omit<SecurityDescription, 'index' | 'warnings'> | undefined;
  /** The first bytes of data that is not decoded: as text if it is text, and otherwise in hex. */
  readonly preview?:
    { readonly text?: string; readonly hex?: string; readonly complete: boolean } | undefined;
}

export interface RecordDescription {
  readonly kind: string;
  readonly type?: number;
  readonly events?: readonly { readonly kind: ReportKind; readonly at?: string | undefined }[];
  readonly accepted?: boolean;
  readonly reason?: Reason;
  readonly reasonCode?: number | undefined;
  readonly at?: string | undefined;
  /** The ID of the bundle that the record is about. */
  readonly subject?: string;
  readonly fills?: readonly CustodyFill[];
}

/** Fit for `JSON.stringify`. Its text comes from whoever made the bundle, and is not escaped. */
export interface BundleDescription {
  readonly format: FormatName;
  readonly id: string;
  readonly length: number;
  readonly source: string;
  readonly destination: string;
  readonly reportTo: string;
  readonly custodian?: string | undefined;
  /** This and `lifetime` are in the format's unit. */
  readonly creationTime: Integer;
  readonly sequence: Integer;
  readonly lifetime: Integer;
  readonly lifetimeMs: number;
  readonly createdAt?: string | undefined;
  readonly expiresAt?: string | undefined;
  readonly flags: Integer;
  readonly flagNames: readonly string[];
  readonly priority: number;
  readonly crc: CrcType;
  /** bp6: whether the primary block is in the compressed form of RFC 6260. */
  readonly cbhe?: boolean | undefined;
  readonly inventory?: readonly number[] | undefined;
  readonly fragment?: FragmentPosition | undefined;
  readonly payloadLength: number;
  /** In wire order, without the primary block. */
  readonly blocks: readonly BlockDescription[];
  readonly adminRecord?: RecordDescription | undefined;
  readonly warnings: readonly Warning[];
}
