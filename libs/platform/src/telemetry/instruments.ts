// Counters and gauges are read when somebody collects them, and cost nothing in between. Until
// `useMeters` has been called, all of this does nothing.
import type { Histogram, Meter, Observable } from '@opentelemetry/api';
import { METRIC_HELP } from './catalogue.js';

export type Labels = Readonly<Record<string, string>>;

export interface Reading {
  readonly value: number;
  readonly labels?: Labels;
}

export const MAX_LABEL_SETS = 500;
export const OVERFLOW: Labels = { overflow: 'true' };
const DURATION_BOUNDS_SECONDS = [1e-4, 25e-5, 1e-3, 25e-4, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10];

let meters: readonly Meter[] = [];
let identity: Labels = {};
const readers = new Map<string, () => Iterable<Reading>>();

/** `labels` go on every series. */
export function useMeters(next: readonly Meter[], labels: Labels): void {
  [meters, identity] = [next, labels];
  readers.clear();
}

const optionsFor = (name: string): { description: string } => ({
  description: METRIC_HELP[name] ?? name,
});

function observe(
  name: string,
  read: () => Iterable<Reading>,
  create: (meter: Meter) => Observable,
): void {
  if (meters.length === 0) return;
  const isNew = !readers.has(name);
  readers.set(name, read);
  for (const meter of isNew ? meters : []) {
    create(meter).addCallback((result) => {
      for (const { value, labels } of readers.get(name)?.() ?? []) {
        result.observe(value, { ...labels, ...identity });
      }
    });
  }
}

/** Exports totals as `caravan.NAME`. A later call with the same name takes its place. */
export function counter(name: string, read: () => Iterable<Reading>): void {
  observe(name, read, (meter) =>
    meter.createObservableCounter(`caravan.${name}`, optionsFor(name)),
  );
}

/**
 * Exports levels as `caravan.NAME`. Readings with the same labels are combined. A series that is no
 * longer read goes to 0, since the SDK would repeat its last value for ever.
 */
export function gauge(
  name: string,
  read: () => Iterable<Reading>,
  combine = (a: number, b: number): number => a + b,
): void {
  const series = new Map<string, { value: number; labels: Labels }>();
  function current(): Iterable<Reading> {
    for (const one of series.values()) one.value = 0;
    for (const { value, labels: wanted = {} } of read()) {
      const fits = series.size < MAX_LABEL_SETS || series.has(JSON.stringify(wanted));
      const labels = fits ? wanted : OVERFLOW;
      const key = JSON.stringify(labels);
      series.set(key, { labels, value: combine(series.get(key)?.value ?? 0, value) });
    }
    return series.values();
  }
  observe(name, current, (meter) =>
    meter.createObservableGauge(`caravan.${name}`, optionsFor(name)),
  );
}

const ALL_TIMED_PER_SECOND = 1000;
/** Recording takes a tenth as long as a quick use. A prime does not keep step with any pattern of uses. */
const TIMED_ONE_IN = 17;
const UNTIMED = -1;

/** One series of the histogram `caravan.NAME`, in seconds. A flood of uses is sampled. */
export class Stopwatch {
  private readonly histograms: Histogram[];
  private readonly labels: Labels;
  private second = { endsAt: 0, uses: 0 };

  constructor(name: string, labels: Labels = {}) {
    const advice = { explicitBucketBoundaries: DURATION_BOUNDS_SECONDS };
    this.labels = { ...labels, ...identity };
    this.histograms = meters.map((meter) =>
      meter.createHistogram(`caravan.${name}`, { ...optionsFor(name), advice }),
    );
  }

  /** Gives what `stop` takes. */
  start(): number {
    if (this.histograms.length === 0) return UNTIMED;
    const now = performance.now();
    if (now >= this.second.endsAt) this.second = { endsAt: now + 1000, uses: 0 };
    const uses = ++this.second.uses;
    return uses <= ALL_TIMED_PER_SECOND || uses % TIMED_ONE_IN === 0 ? now : UNTIMED;
  }

  stop(startedAt: number): void {
    if (startedAt === UNTIMED) return;
    for (const histogram of this.histograms) {
      histogram.record((performance.now() - startedAt) / 1000, this.labels);
    }
  }
}
