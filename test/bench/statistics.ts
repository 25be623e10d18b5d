/** What one run measured. CPU times are for each bundle. */
export interface Run {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p90Ms: number;
  readonly p99Ms: number;
  readonly cpuUs: number;
  readonly cpuUsByProcess: Readonly<Record<string, number>>;
  /** Of the source and the sink. */
  readonly endsCpuUs: number;
  readonly peakMegabytes: number;
}

export interface Summary extends Run {
  readonly slowestPerSecond: number;
  readonly fastestPerSecond: number;
}

export function percentile(sorted: Float64Array, percent: number): number {
  return sorted[Math.ceil((sorted.length * percent) / 100) - 1] ?? NaN;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/** The median of each figure, and the highest peak of memory. */
export function summarise(runs: readonly Run[]): Summary {
  const of = (figure: (run: Run) => number): number => median(runs.map(figure));
  const rates = runs.map(({ perSecond }) => perSecond);
  const processes = Object.keys(runs[0]!.cpuUsByProcess);
  return {
    perSecond: median(rates),
    slowestPerSecond: Math.min(...rates),
    fastestPerSecond: Math.max(...rates),
    p50Ms: of(({ p50Ms }) => p50Ms),
    p90Ms: of(({ p90Ms }) => p90Ms),
    p99Ms: of(({ p99Ms }) => p99Ms),
    cpuUs: of(({ cpuUs }) => cpuUs),
    cpuUsByProcess: Object.fromEntries(
      processes.map((name) => [name, of(({ cpuUsByProcess }) => cpuUsByProcess[name]!)]),
    ),
    endsCpuUs: of(({ endsCpuUs }) => endsCpuUs),
    peakMegabytes: Math.max(...runs.map(({ peakMegabytes }) => peakMegabytes)),
  };
}
