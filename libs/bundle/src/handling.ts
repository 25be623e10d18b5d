import { isGroupEid } from './eid.js';
import { extensionsOf } from './extensions.js';
import { type Format, FORMATS, type PrimaryFlags } from './formats/table.js';
import {
  type Bundle,
  type FormatName,
  type Handling,
  PRIORITY,
  REPORT_KINDS,
  type ReportKind,
} from './model.js';
import { lowBits } from './uint.js';

/** RFC 5050 §4.2 reserves the fourth class. It gets no precedence. */
const CLASS_PRIORITIES: readonly number[] = [PRIORITY.bulk, PRIORITY.normal, PRIORITY.expedited];
const NO_REPORTS: readonly ReportKind[] = [];
const SWITCHES = [
  'administrative',
  'doNotFragment',
  'custody',
  'singleton',
  'applicationAck',
  'statusTime',
  'critical',
  'bestEffort',
  'reliable',
] as const satisfies readonly (keyof PrimaryFlags)[];

function priorityOf(bundle: Bundle, { priority }: Format, flags: number): number {
  if (priority?.bits === 7) return (flags >> priority.shift) & 0x7f;
  const serviceClass = priority
    ? (flags >> priority.shift) & 3
    : (extensionsOf(bundle, 'class-of-service')[0]?.value.serviceClass ?? 1);
  return CLASS_PRIORITIES[serviceClass] ?? PRIORITY.normal;
}

function reportsOf({ reportFlags }: Format, flags: number): readonly ReportKind[] {
  if (flags < (reportFlags.received ?? Infinity)) return NO_REPORTS;
  return REPORT_KINDS.filter((kind) => flags & (reportFlags[kind] ?? 0));
}

/** What the bundle asks for. Requests that its format cannot answer are left out. */
export function handlingOf(bundle: Bundle): Handling {
  const format = FORMATS[bundle.format];
  const bits = format.primaryFlags;
  const flags = lowBits(bundle.primary.flags);
  const has = (bit = 0): boolean => (flags & bit) !== 0;
  return {
    administrative: has(bits.administrative),
    doNotFragment: has(bits.doNotFragment),
    custody: format.hasCustody && has(bits.custody),
    singleton: bits.singleton ? has(bits.singleton) : !isGroupEid(bundle.primary.destination),
    applicationAck: has(bits.applicationAck),
    priority: priorityOf(bundle, format, flags),
    critical: has(bits.critical),
    bestEffort: has(bits.bestEffort),
    reliable: has(bits.reliable),
    reports: reportsOf(format, flags),
    statusTime: bits.statusTime ? has(bits.statusTime) : true,
  };
}

/** The primary block's flags for as much of the handling as the format can say. */
export function flagsFor(format: FormatName, handling: Handling): number {
  const { primaryFlags, reportFlags, priority } = FORMATS[format];
  let flags = 0;
  for (const name of SWITCHES) if (handling[name]) flags |= primaryFlags[name] ?? 0;
  for (const kind of handling.reports) flags |= reportFlags[kind] ?? 0;
  if (!priority) return flags;
  const nearestClass = Math.round(handling.priority / PRIORITY.normal);
  return flags | ((priority.bits === 7 ? handling.priority : nearestClass) << priority.shift);
}
