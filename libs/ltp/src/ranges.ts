import type { Range } from './segment.js';

/** Which bytes of a block are accounted for. */
export class RangeSet {
  /** In order, and no two touch. */
  private readonly ranges: Range[] = [];

  add({ start, end }: Range): void {
    const first = this.firstReaching(start);
    let after = first;
    while ((this.ranges[after]?.start ?? Infinity) <= end) after++;
    const joined = this.ranges.slice(first, after);
    this.ranges.splice(first, after - first, {
      start: Math.min(start, joined[0]?.start ?? start),
      end: Math.max(end, joined.at(-1)?.end ?? end),
    });
  }

  covers({ start, end }: Range): boolean {
    const range = this.ranges[this.firstReaching(start)];
    return start >= end || (range !== undefined && range.start <= start && range.end >= end);
  }

  within(scope: Range): Range[] {
    return this.ranges
      .slice(this.firstReaching(scope.start), this.firstReaching(scope.end) + 1)
      .map(({ start, end }) => ({
        start: Math.max(start, scope.start),
        end: Math.min(end, scope.end),
      }))
      .filter(({ start, end }) => start < end);
  }

  gapsIn(scope: Range): Range[] {
    const gaps: Range[] = [];
    let at = scope.start;
    for (const { start, end } of [...this.within(scope), { start: scope.end, end: scope.end }]) {
      if (start > at) gaps.push({ start: at, end: start });
      at = end;
    }
    return gaps;
  }

  private firstReaching(offset: number): number {
    let [low, high] = [0, this.ranges.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.ranges[middle] as Range).end < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
