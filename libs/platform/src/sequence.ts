import type { KV } from '@nats-io/kv';
import { SharedRecord } from './shared-record.js';

const RANGE = 4096;
const LARGEST_RANGE = 2 ** 20;

/**
 * Numbers that are never given twice, across restarts and replicas, and whatever the clock does.
 * Each replica reserves a range at a time in its service's bucket.
 */
export class SequenceSource {
  private readonly record: SharedRecord<{ next: number }>;
  private next = 0;
  private end = 0;
  private range = RANGE;
  private reserving: Promise<void> | undefined;

  constructor(state: () => Promise<KV>, key: string) {
    const tooNew = (): Error => new Error(`${key} was stored by a newer Caravan`);
    this.record = new SharedRecord(state, key, { next: 1 }, tooNew);
  }

  /** Returns the first of `count` consecutive numbers. */
  async take(count: number): Promise<number> {
    while (this.end - this.next < count) {
      this.reserving ??= this.reserve(count).finally(() => (this.reserving = undefined));
      await this.reserving;
    }
    this.next += count;
    return this.next - count;
  }

  private async reserve(count: number): Promise<void> {
    const size = Math.max(count, this.range);
    const { next: end } = await this.record.change(({ next }) => ({ next: next + size }));
    [this.next, this.end] = [end - size, end];
    this.range = Math.min(this.range * 2, LARGEST_RANGE);
  }
}
