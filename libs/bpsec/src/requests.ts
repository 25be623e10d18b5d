import type { CrcType, Eid, Uint } from '@caravan/bundle';
import type { KeySelector, NewContentKey } from '@caravan/crypto';
import type { SecurityContext } from './context.js';

/** Every block of a type, where the primary block is type 0, or the one block of a number. */
export type TargetSelector = { readonly type: number } | { readonly number: Uint };

/** The bits of RFC 9173's scope flags: what is protected beside the target's data. */
export const SCOPE = { primary: 1, targetHeader: 2, securityHeader: 4, all: 7 } as const;

export interface SecurityRequest {
  readonly source: Eid;
  /** Default: the payload. A type that the bundle does not have is passed over. */
  readonly targets?: readonly TargetSelector[] | undefined;
  readonly key: KeySelector;
  /** Whether `key` wraps a content key, and is not used directly. Default false. */
  readonly wrap?: boolean | undefined;
  readonly reuse?: NewContentKey['reuse'];
  /** The security context's ID. Default: that of RFC 9173. */
  readonly context?: number | undefined;
  /** SHA-2 bits of a BIB (256, 384 or 512; default 384), AES bits of a BCB (128 or 256; default 256). */
  readonly variant?: number | undefined;
  /** Default: {@link SCOPE}.all. */
  readonly scope?: number | undefined;
  /** Whether one BIB has all the targets. A later BCB cannot split it if its header is in scope. */
  readonly oneBlock?: boolean | undefined;
  /**
   * For a BCB, how the BIBs over its targets are treated. HDTN has one policy for each security
   * source, and wants every BCB from it to have the same target types. So their BCBs can name another
   * endpoint of this node as `source`, or against RFC 9172 §3.9 they can stay in the `clear`.
   */
  readonly bibs?: { readonly source: Eid } | 'clear' | undefined;
  /** Default: those of RFC 9173. */
  readonly contexts?: readonly SecurityContext[] | undefined;
  /** The new block's CRC. Default none. */
  readonly crcType?: CrcType | undefined;
}
