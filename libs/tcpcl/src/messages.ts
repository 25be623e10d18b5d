/** Why a transfer is refused: RFC 9174 §5.2.4. Version 3 has the first four, with the same codes. */
export const REFUSALS = [
  'unknown',
  'completed',
  'no-resources',
  'retransmit',
  'not-acceptable',
  'extension-failure',
  'session-terminating',
] as const;
export type Refusal = (typeof REFUSALS)[number];

/** Why a session ends, in the order of the codes of RFC 9174 §6.1. */
export const END_REASONS = [
  'unknown',
  'idle-timeout',
  'version-mismatch',
  'busy',
  'contact-failure',
  'resource-exhaustion',
] as const;
export type EndReason = (typeof END_REASONS)[number];

export const SEGMENT_END = 0x01;
export const SEGMENT_START = 0x02;

/** The 64 bits of a transfer ID, as two halves that need no BigInt. Zero in version 3. */
export interface TransferId {
  readonly idHigh: number;
  readonly idLow: number;
}

export interface SegmentHeader extends TransferId {
  readonly type: 'segment';
  readonly flags: number;
  readonly length: number;
  readonly totalLength?: number | undefined;
  /** It has a critical extension item that is not known here, or items that do not parse. */
  readonly badExtension?: boolean;
}

export interface Ack extends TransferId {
  readonly type: 'ack';
  readonly length: number;
}

export interface Refuse extends TransferId {
  readonly type: 'refuse';
  readonly reason: Refusal;
}

export interface ContactV3 {
  readonly type: 'contact';
  readonly version: 3;
  readonly acks: boolean;
  readonly reactive: boolean;
  readonly refusals: boolean;
  readonly keepaliveSeconds: number;
  readonly nodeId: string;
}

export interface ContactV4 {
  readonly type: 'contact';
  readonly version: 4;
  readonly canTls: boolean;
}

export interface SessionInit {
  readonly type: 'init';
  readonly keepaliveSeconds: number;
  readonly segmentMru: number;
  readonly transferMru: number;
  readonly nodeId: string;
  readonly badExtension: boolean;
}

export interface Terminate {
  readonly type: 'terminate';
  readonly reply: boolean;
  readonly reason: EndReason;
  /** Version 4: the reason as it was sent, which a reply repeats. */
  readonly code?: number;
  readonly reconnectSeconds?: number | undefined;
}

/** The messages of both versions. A segment's data follows its header and is not part of it. */
export type Message =
  | ContactV3
  | ContactV4
  | SessionInit
  | SegmentHeader
  | Ack
  | Refuse
  | Terminate
  | { readonly type: 'keepalive' }
  | { readonly type: 'length'; readonly length: number }
  | { readonly type: 'reject'; readonly reason: number; readonly header: number }
  | { readonly type: 'other-version'; readonly version: number }
  | { readonly type: 'unknown'; readonly header: number };

/** The peer's bytes cannot be followed any further. */
export class TcpclError extends Error {
  override readonly name = 'TcpclError';
}
