import type { NodeId } from '@caravan/bundle';
import { DocumentError, type Problem } from '@caravan/documents';
import { MAX_PLAN_ENTRIES, type Plan, type PlannedContact } from '../plan.js';
import { resolve, ValueError, type Moment } from './values.js';

export type PlanFormat = 'ion' | 'hdtn' | 'yaml' | 'pycgr' | 'a-sabr';

export interface Span {
  readonly from: NodeId;
  readonly to: NodeId;
  readonly start: Moment;
  readonly end: Moment;
}

export interface DraftContact extends Span {
  readonly bytesPerSecond: number;
  readonly lightTimeMs?: number | undefined;
  /** No contact starts at or after `until`. */
  readonly repeat?:
    { readonly everyMs: number; readonly count: number; readonly until: Moment } | undefined;
}

export interface DraftRange extends Span {
  readonly lightTimeMs: number;
}

/** The most mistakes, and the most warnings, that are listed for one file. */
const MAX_LISTED = 20;
const DAY_MS = 86_400_000;

/** A plan as its file has it, before its relative times are tied to the clock. */
export class Draft {
  /** If the file says. */
  timeZeroMs: number | undefined;
  readonly nodes = new Set<NodeId>();
  contacts: DraftContact[] = [];
  ranges: DraftRange[] = [];
  /** What was read, but may not mean what its writer thinks. */
  readonly warnings: Problem[] = [];
  private readonly mistakes: Problem[] = [];

  constructor(
    readonly file: string,
    public format: PlanFormat,
  ) {}

  /** The line is looked for only if the warning is listed. */
  warn(lineOf: () => number | undefined, message: string): void {
    const { length } = this.warnings;
    if (length < MAX_LISTED) this.warnings.push({ line: lineOf(), message });
    else if (length === MAX_LISTED) this.warnings.push({ message: 'there are more warnings' });
  }

  /** Reads one entry. A mistake in it is noted with its line, and reading goes on. */
  attempt(lineOf: () => number | undefined, read: () => void): void {
    try {
      read();
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      this.mistakes.push({ line: lineOf(), message: error.message });
    }
    if (Math.max(this.contacts.length, this.ranges.length) > MAX_PLAN_ENTRIES) {
      const message = `a plan has at most ${MAX_PLAN_ENTRIES} contacts, and as many ranges`;
      throw new DocumentError(this.file, [{ line: lineOf(), message }]);
    }
    if (this.mistakes.length >= MAX_LISTED) this.finish();
  }

  finish(): this {
    if (this.mistakes.length > 0) throw new DocumentError(this.file, this.mistakes);
    return this;
  }

  /** Time zero where no node loads the plan. Undefined if the plan has no date at all. */
  timeZeroOffline(nowMs: number): number | undefined {
    const earliest = (edge: 'start' | 'end'): number =>
      [...this.contacts, ...this.ranges].reduce(
        (least, span) => (span[edge].absolute ? Math.min(least, span[edge].ms) : least),
        Infinity,
      );
    if (this.timeZeroMs !== undefined) return this.timeZeroMs;
    if (earliest('start') < Infinity) return earliest('start');
    const endMs = earliest('end');
    if (endMs === Infinity) return undefined;
    return endMs > nowMs ? nowMs : endMs - DAY_MS;
  }

  /** Ties relative times to the clock. What then ends before it starts is left out. */
  anchor(timeZeroMs: number): Plan {
    const nodes = new Set(this.nodes);
    const place = ({
      from,
      to,
      start,
      end,
    }: Span): Pick<PlannedContact, 'from' | 'to' | 'startMs' | 'endMs'> => {
      nodes.add(from).add(to);
      return { from, to, startMs: resolve(start, timeZeroMs), endMs: resolve(end, timeZeroMs) };
    };
    const contacts = this.contacts.map((contact): PlannedContact => {
      const { from, to, startMs, endMs } = place(contact);
      const { bytesPerSecond, lightTimeMs, repeat } = contact;
      const once = { from, to, startMs, endMs, bytesPerSecond, lightTimeMs };
      if (repeat === undefined) return once;
      const fitting = Math.ceil((resolve(repeat.until, timeZeroMs) - startMs) / repeat.everyMs);
      return {
        ...once,
        repeat: { everyMs: repeat.everyMs, count: Math.min(repeat.count, fitting) },
      };
    });
    const ranges = this.ranges.map((range) => ({
      ...place(range),
      lightTimeMs: range.lightTimeMs,
    }));
    const happens = ({
      from,
      to,
      startMs,
      endMs,
      bytesPerSecond,
      repeat,
    }: PlannedContact): boolean =>
      from !== to && endMs > startMs && bytesPerSecond > 0 && (repeat?.count ?? 1) > 0;
    return {
      timeZeroMs,
      nodes: [...nodes],
      contacts: withoutRepeats(contacts.filter(happens)),
      ranges: ranges.filter(({ from, to, startMs, endMs }) => from !== to && endMs > startMs),
    };
  }
}

/** Of contacts with the same nodes and times, the last one stands. */
export function withoutRepeats(contacts: readonly PlannedContact[]): PlannedContact[] {
  const keyOf = ({ from, to, startMs, endMs, repeat }: PlannedContact): string =>
    `${from} ${to} ${startMs} ${endMs} ${repeat?.everyMs}`;
  return [...new Map(contacts.map((contact) => [keyOf(contact), contact])).values()];
}
