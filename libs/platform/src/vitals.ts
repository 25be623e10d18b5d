import type { Alarm, Tally } from '@caravan/contracts';
import type { Logger } from './log.js';
import { counter, MAX_LABEL_SETS, OVERFLOW } from './telemetry/instruments.js';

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

const MAX_STRANGERS = 16;
const MAX_STRANGER_LENGTH = 100;

/** Counters that show in `caravan status`, and as the metric `caravan.NAME`. Add once a batch. */
export class Tallies {
  private readonly byName = new Map<string, Map<string, Tally>>();
  private readonly strangers = new Set<string>();

  constructor(private readonly peers: readonly string[] = []) {}

  /** A node ID that anyone may have claimed, as a label: all but the first few strangers share one. */
  neighbourLabel(id: string): string {
    if (id === '' || this.peers.includes(id) || this.strangers.has(id)) return id;
    if (this.strangers.size === MAX_STRANGERS || id.length > MAX_STRANGER_LENGTH) return 'other';
    this.strangers.add(id);
    return id;
  }

  add(name: string, labels: Readonly<Record<string, string>> = {}, value = 1): void {
    const series = this.byName.get(name) ?? this.create(name);
    const wanted = JSON.stringify(labels);
    const fits = series.has(wanted) || series.size < MAX_LABEL_SETS;
    const key = fits ? wanted : '';
    const tally = series.get(key);
    if (tally) tally.value += value;
    else series.set(key, { name, labels: fits ? labels : OVERFLOW, value });
  }

  list(): Tally[] {
    return [...this.byName.values()].flatMap((series) => [...series.values()]);
  }

  private create(name: string): Map<string, Tally> {
    const series = new Map<string, Tally>();
    this.byName.set(name, series);
    counter(name, () => series.values());
    return series;
  }
}
