import type { Bundle, BundleBytes, DialectName, NodeId } from '@caravan/bundle';
import type { PayloadRange } from '@caravan/protection';

/** Why a bundle goes no further. */
export interface Rejection {
  readonly ok: false;
  /** A short fixed word, fit for a metric label. */
  readonly reason: string;
  readonly detail: string;
  /** The rule behind it, or `default`. Empty where no rule could change it. */
  readonly rule: string;
  /** The bundle is not at fault: whoever has it keeps it, and offers it again. */
  readonly waits?: boolean | undefined;
  /** What an operator has to do about it, where the fault is this node's. */
  readonly remedy?: string | undefined;
  /** Whether policy allows a deletion report. */
  readonly report?: boolean | undefined;
  /** The bundle inside a wrapper, where that is what failed. */
  readonly inner?: BundleBytes | undefined;
}

/** What was established about a bundle on its way in. */
export interface Assurance {
  readonly signers: readonly NodeId[];
  readonly encrypted: boolean;
  readonly hopAuthenticated: boolean;
}

export interface Admission {
  readonly ok: true;
  readonly bundle: Bundle;
  readonly assurance?: Assurance | undefined;
  /** The neighbour, where a key has shown who it is. */
  readonly neighbour?: NodeId | undefined;
  /** The nearest security destination, which the route must pass. */
  readonly via?: NodeId | undefined;
  /** A fragment that can be judged, or protected, only when whole. */
  readonly reassemble?: boolean | undefined;
  /** The part of the payload that is enough for that. Default: all of it. */
  readonly range?: PayloadRange | undefined;
  /** The bundle that this node has hidden inside `bundle`. */
  readonly wrapped?: Bundle | undefined;
  /** The dialect of its administrative record. */
  readonly dialect?: DialectName | undefined;
  /** The dialect of its custodian. */
  readonly signalDialect?: DialectName | undefined;
}

export type Judgement = Admission | Rejection;

export function reject(reason: string, detail: string, rule = ''): Rejection {
  return { ok: false, reason, detail, rule };
}

/** A refusal that follows from a setting, which the default gave unless a rule is named. */
export function rejectBy(
  rule: string | undefined,
  { reason, detail }: { readonly reason: string; readonly detail: string },
): Rejection {
  return reject(reason, detail, rule ?? 'default');
}

/** Whether a block could not be added because its key is absent, expired or revoked. */
export function lacksKey({ reason }: { readonly reason: string }): boolean {
  return reason.endsWith('-no-key') || reason.endsWith('-untrusted');
}
