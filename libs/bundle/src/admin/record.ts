import type { Subject } from '../identity.js';
import type { ReportKind } from '../model.js';
import type { Reasoned } from './reasons.js';

export interface StatusEvent {
  readonly kind: ReportKind;
  /** Milliseconds since 1970. bp7-draft00 carries no times, and bp7 only on request. */
  readonly atMs?: number | undefined;
}

export interface StatusReport extends Reasoned {
  readonly kind: 'status-report';
  readonly events: readonly StatusEvent[];
  readonly subject: Subject;
}

export interface CustodySignal extends Reasoned {
  readonly kind: 'custody-signal';
  readonly accepted: boolean;
  /** Milliseconds since 1970. bp7-draft00 carries none. */
  readonly atMs?: number | undefined;
  readonly subject: Subject;
}

/** A run of custody IDs. A peer chooses `count`, so it must not bound a loop. */
export interface CustodyFill {
  readonly first: number;
  readonly count: number;
}

/** bp6 only. */
export interface AggregateCustodySignal extends Reasoned {
  readonly kind: 'aggregate-custody-signal';
  readonly accepted: boolean;
  readonly fills: readonly CustodyFill[];
}

export interface UnknownRecord {
  readonly kind: 'unknown';
  readonly type: number;
}

export type AdminRecord = StatusReport | CustodySignal | AggregateCustodySignal | UnknownRecord;
