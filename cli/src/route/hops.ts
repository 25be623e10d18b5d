import { formatDuration, formatRate } from '@caravan/wording';
import { secondsIn, type Clock } from '../contacts/wording.js';
import { printTable } from '../terminal/output.js';

/** One hop of a route. What is undefined has no limit. */
export interface Step {
  readonly from: string;
  readonly to: string;
  readonly startMs: number;
  readonly endMs?: number | undefined;
  readonly bytesPerSecond?: number | undefined;
  readonly lightTimeMs: number;
  readonly departureMs: number;
  readonly arrivalMs: number;
}

export function printSteps(steps: readonly Step[], atMs: number, clock: Clock): void {
  const rows = steps.map((step, at) => [
    at + 1,
    step.from,
    step.to,
    step.startMs === 0 && step.endMs === undefined
      ? 'always'
      : `${clock(step.startMs)} to ${clock(step.endMs)}`,
    formatRate(step.bytesPerSecond),
    formatDuration(step.departureMs - (steps[at - 1]?.arrivalMs ?? atMs)),
    clock(step.departureMs),
    formatDuration(step.lightTimeMs),
    clock(step.arrivalMs),
  ]);
  printTable(
    ['hop', 'from', 'to', 'contact', 'rate', 'waits', 'leaves', 'light time', 'arrives'],
    rows,
    '  ',
  );
}

/** Times are in seconds from time zero. What has no limit is null. */
export function stepsAsJson(steps: readonly Step[], timeZeroMs: number): Record<string, unknown> {
  const time = (ms = Infinity): number | null =>
    ms < Infinity ? secondsIn(ms - timeZeroMs) : null;
  const terminationMs = steps.reduce(
    (least, { endMs = Infinity }) => Math.min(least, endMs),
    Infinity,
  );
  return {
    hops: steps.length,
    termination: time(terminationMs),
    nextHop: steps[0]?.to ?? null,
    nodes: [...steps.slice(0, 1).map(({ from }) => from), ...steps.map(({ to }) => to)],
    contacts: steps.map((step) => ({
      from: step.from,
      to: step.to,
      start: time(step.startMs),
      end: time(step.endMs),
      bytesPerSecond: step.bytesPerSecond ?? null,
      lightTime: secondsIn(step.lightTimeMs),
      departure: time(step.departureMs),
      arrival: time(step.arrivalMs),
    })),
  };
}
