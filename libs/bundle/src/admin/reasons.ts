import type { FormatName } from '../model.js';

/** Status report reasons, each at its code: RFC 9171 §6.1.1, and from 12 RFC 9172 §7.1. */
const REPORT_REASONS = [
  'no-information',
  'lifetime-expired',
  'unidirectional-link',
  'transmission-cancelled',
  'depleted-storage',
  'destination-unintelligible',
  'no-route',
  'no-timely-contact',
  'block-unintelligible',
  'hop-limit-exceeded',
  'traffic-pared',
  'block-unsupported',
  'missing-security-operation',
  'unknown-security-operation',
  'unexpected-security-operation',
  'failed-security-operation',
  'conflicting-security-operation',
] as const;

/** `unassigned` is a code that the format's table lacks. The record's `reasonCode` has it. */
export const REASONS = [...REPORT_REASONS, 'redundant-reception', 'unassigned'] as const;
export type Reason = (typeof REASONS)[number];

type ReasonTable = readonly (Reason | undefined)[];

/** RFC 5050 §6.1.1 and the draft stop at 8. */
const EARLY_REPORT_REASONS: ReasonTable = REPORT_REASONS.slice(0, 9);

/** RFC 5050 §6.1.2, and the same in the draft. */
export const SIGNAL_REASONS: ReasonTable = [
  'no-information',
  undefined,
  undefined,
  'redundant-reception',
  ...REPORT_REASONS.slice(4, 9),
];

export function reportReasons(format: FormatName): ReasonTable {
  return format === 'bp7' ? REPORT_REASONS : EARLY_REPORT_REASONS;
}

export interface Reasoned {
  readonly reason: Reason;
  /** The code on the wire, if the reason is `unassigned`. */
  readonly reasonCode?: number | undefined;
}

export function readReason(table: ReasonTable, code: number): Reasoned {
  const reason = table[code];
  return reason ? { reason } : { reason: 'unassigned', reasonCode: code };
}

/** A reason that the table lacks becomes the nearest that it has, or "no information". */
export function reasonCode(table: ReasonTable, { reason, reasonCode }: Reasoned): number {
  if (reason === 'unassigned') return reasonCode ?? 0;
  if (table.includes(reason)) return table.indexOf(reason);
  return reason === 'block-unsupported' ? table.indexOf('block-unintelligible') : 0;
}
