/** Which bytes of a payload are accounted for. */
export class Coverage {
  /** Disjoint, not adjacent, and in order. */
  private readonly runs: { start: number; end: number }[] = [];

  add(offset: number, length: number): void {
    const from = this.firstReaching(offset);
    const run = { start: offset, end: offset + length };
    let to = from;
    for (let next; (next = this.runs[to]) && next.start <= run.end; to++) {
      run.start = Math.min(run.start, next.start);
      run.end = Math.max(run.end, next.end);
    }
    this.runs.splice(from, to - from, run);
  }

  covers(offset: number, length: number): boolean {
    const run = this.runs[this.firstReaching(offset)];
    return run !== undefined && run.start <= offset && run.end >= offset + length;
  }

  private firstReaching(offset: number): number {
    let low = 0;
    for (let high = this.runs.length; low < high;) {
      const middle = (low + high) >>> 1;
      if ((this.runs[middle]?.end ?? 0) < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
