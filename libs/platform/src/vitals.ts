import type { Alarm, Tally } from '@caravan/contracts';
import { metrics } from '@opentelemetry/api';
import type { Logger } from './log.js';

/** Conditions that need an operator. They show in `caravan status` until they are cleared. */
export class Alarms {
  private readonly raised = new Map<string, Alarm>();

  constructor(private readonly log: Logger) {}

  raise(name: string, message: string): void {
    const earlier = this.raised.get(name);
    if (earlier === undefined) this.log.warn({ alarm: name }, message);
    this.raised.set(name, { name, message, sinceMs: earlier?.sinceMs ?? Date.now() });
  }

  clear(name: string): void {
    if (this.raised.delete(name)) this.log.info({ alarm: name }, 'alarm cleared');
  }

  list(): Alarm[] {
    return [...this.raised.values()];
  }
}

const MAX_LABEL_SETS = 500;

/** Counters that show in `caravan status`, and as the metric `caravan.NAME`. Add once a batch. */
export class Tallies {
  private readonly byName = new Map<string, Map<string, Tally>>();

  add(name: string, labels: Readonly<Record<string, string>> = {}, value = 1): void {
    const series = this.byName.get(name) ?? this.create(name);
    const wanted = JSON.stringify(labels);
    const fits = series.has(wanted) || series.size < MAX_LABEL_SETS;
    const key = fits ? wanted : '';
    const tally = series.get(key);
    if (tally) tally.value += value;
    else series.set(key, { name, labels: fits ? labels : { overflow: 'true' }, value });
  }

  list(): Tally[] {
    return [...this.byName.values()].flatMap((series) => [...series.values()]);
  }

  private create(name: string): Map<string, Tally> {
    const series = new Map<string, Tally>();
    this.byName.set(name, series);
    metrics
      .getMeter('caravan')
      .createObservableCounter(`caravan.${name}`)
      .addCallback((result) =>
        series.forEach(({ value, labels }) => result.observe(value, labels)),
      );
    return series;
  }
}
