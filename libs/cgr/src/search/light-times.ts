import type { Range } from '../plan.js';

/** A light time that holds until the next step. */
export interface Step {
  readonly fromMs: number;
  readonly lightTimeMs: number;
}

/** For times that never go back: the range that started last among those that hold. */
function follow(ranges: readonly Range[]): (atMs: number) => Range | undefined {
  const coming = [...ranges].sort((a, b) => a.startMs - b.startMs).reverse();
  const started: Range[] = [];
  return (atMs) => {
    while ((coming.at(-1)?.startMs ?? Infinity) <= atMs) started.push(coming.pop() as Range);
    while ((started.at(-1)?.endMs ?? Infinity) <= atMs) started.pop();
    return started.at(-1);
  };
}

/**
 * The light time in one direction. A range for that direction overrides one for the other. Where
 * none holds, the last one before does, or else the first.
 */
export function lightTimeSteps(forwards: readonly Range[], backwards: readonly Range[]): Step[] {
  const edges = [...forwards, ...backwards].flatMap(({ startMs, endMs }) => [startMs, endMs]);
  const [own, reverse] = [follow(forwards), follow(backwards)];
  const steps: Step[] = [];
  for (const atMs of edges.filter(Number.isFinite).sort((a, b) => a - b)) {
    const lightTimeMs = (own(atMs) ?? reverse(atMs))?.lightTimeMs;
    if (lightTimeMs === undefined || lightTimeMs === steps.at(-1)?.lightTimeMs) continue;
    steps.push({ fromMs: steps.length === 0 ? -Infinity : atMs, lightTimeMs });
  }
  return steps.length > 0 ? steps : [{ fromMs: -Infinity, lightTimeMs: 0 }];
}
