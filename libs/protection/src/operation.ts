import type { CrcType, DialectName, Eid, ExternalData, SecurityKind, Uint } from '@caravan/bundle';
import type { KeyId, KeySelector } from '@caravan/crypto';

/** The primary block has no type on the wire. As a target it has this one. */
export const PRIMARY_TYPE = 0;

export interface Target {
  /** Undefined for a block that an ESB hides. */
  readonly type: number | undefined;
  /** Only in BPSec. */
  readonly number?: Uint | undefined;
}

/** Bytes of the original bundle's payload. */
export interface PayloadRange {
  readonly offset: number;
  readonly length: number;
}

/** One service on one target: a BAB pair, a PIB, a set of PCBs or ESBs, or one target of a BIB or BCB. */
export interface Operation {
  readonly kind: SecurityKind;
  /** The ciphersuite or security context. */
  readonly suite: number;
  /** Claimed until the operation has verified. The bundle's source where the block names none. */
  readonly source: Eid;
  /** The bundle's destination where the block names none, which in BPSec is always. */
  readonly destination: Eid;
  readonly target: Target;
  /** Present if the operation covers only part of the payload. */
  readonly range?: PayloadRange | undefined;
}

/**
 * What follows when an operation fails.
 * - `refuse`: the bundle is refused.
 * - `unless-another`: it is refused unless another operation of the kind verifies (RFC 6257 §3.6).
 * - `drop-target`: the target and its security blocks are removed (RFC 9172 §5.1.1).
 * - `continue`: the failure is only recorded, and the operation stays in the bundle.
 *
 * A payload that does not decrypt always refuses the bundle, and neither the payload nor the
 * primary block is ever dropped.
 */
export type FailureAction = 'refuse' | 'unless-another' | 'drop-target' | 'continue';

export interface Decision {
  /** An acceptor removes the operation. A verifier changes nothing, and skips what it has no key for. */
  readonly role: 'acceptor' | 'verifier';
  readonly key: KeySelector;
  /** bp6: how the security source writes the block. Default `rfc`. */
  readonly dialect?: DialectName | undefined;
  /** Default `refuse`. */
  readonly onFailure?: FailureAction | undefined;
  /** Leaves an accepted PIB in the bundle, for nodes further on. */
  readonly keep?: boolean | undefined;
}

export interface Limits {
  /** Security blocks in one bundle, those that decryption uncovers included. */
  readonly securityBlocks: number;
  /** Times that one byte of the payload is decrypted at one node. */
  readonly layers: number;
  /** RSA signature checks and key unwrappings for one bundle. */
  readonly rsaOperations: number;
}

export const DEFAULT_LIMITS: Limits = { securityBlocks: 256, layers: 8, rsaOperations: 64 };

/** The policy of a node towards the end-to-end security blocks of one bundle. */
export interface Receiver {
  /** Undefined leaves the operation alone. */
  decide(operation: Operation): Decision | undefined;
  /** bp7: the CRC that a target gets when it travels on unprotected (RFC 9173 §3.8.2, §4.8.2). */
  readonly restoreCrc?: CrcType | undefined;
  /** bp7: reads a few bytes of a large payload, whose sender has put the tag at its end. */
  readonly read?: ((data: ExternalData) => Promise<Uint8Array>) | undefined;
  readonly limits?: Limits | undefined;
}

export type Fault = 'invalid' | 'no-key' | 'untrusted' | 'malformed' | 'unsupported';

export interface Check extends Operation {
  readonly result: 'verified' | 'decrypted' | 'skipped' | 'failed';
  readonly keyId?: KeyId | undefined;
  /** Absent where an operation was skipped only because it could not be reached. */
  readonly cause?: Fault | undefined;
  /** Why it was skipped or failed. */
  readonly detail?: string | undefined;
  /** Whether it also binds the bundle's source, destination and timestamp. */
  readonly coversPrimary?: boolean | undefined;
}
