import type { Bundle, SecurityKind } from '@caravan/bundle';
import type { Check, Fault, PayloadRange } from './operation.js';

/** Why one operation did not succeed. */
export interface Failure {
  readonly ok: false;
  readonly cause: Fault;
  readonly detail: string;
}

export function failure(cause: Fault, detail: string): Failure {
  return { ok: false, cause, detail };
}

/** A short fixed word, fit for a metric label. */
export type Reason =
  | `${SecurityKind}-${Fault}`
  | 'bab-missing'
  | 'bab-misdirected'
  | 'bab-unknown-source'
  | 'security-path-overlap'
  | 'security-conflict'
  | 'security-on-fragment'
  | 'security-limit';

export interface Refusal {
  readonly ok: false;
  readonly reason: Reason;
  readonly detail: string;
  /** What was checked up to the refusal, the failed operation included. */
  readonly checks?: readonly Check[] | undefined;
}

export type Secured = { readonly ok: true; readonly bundle: Bundle } | Refusal;

export interface Accepted {
  readonly ok: true;
  readonly bundle: Bundle;
  readonly checks: readonly Check[];
  /** The part of the payload that has to be reassembled before the other operations can be accepted. */
  readonly awaits?: PayloadRange | undefined;
}

export type Processed = Accepted | Refusal;

export function refuse(reason: Reason, detail: string): Refusal {
  return { ok: false, reason, detail };
}

export function refuseFor(kind: SecurityKind, { cause, detail }: Failure): Refusal {
  return refuse(`${kind}-${cause}`, detail);
}

/** The status report reason codes of RFC 9172 §7.1 and §11.2. */
export const SECURITY_REASON_CODES = {
  missing: 12,
  unknown: 13,
  unexpected: 14,
  failed: 15,
  conflicting: 16,
} as const;

/** The reason code with which a bp7 status report tells of a refusal. */
export function securityReasonCode(reason: string): number {
  if (reason.endsWith('-missing')) return SECURITY_REASON_CODES.missing;
  if (reason.endsWith('-unsupported')) return SECURITY_REASON_CODES.unknown;
  if (reason.endsWith('-unexpected')) return SECURITY_REASON_CODES.unexpected;
  const conflicts = reason === 'security-conflict' || reason.endsWith('-malformed');
  return conflicts ? SECURITY_REASON_CODES.conflicting : SECURITY_REASON_CODES.failed;
}
