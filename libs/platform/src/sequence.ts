import type { KV } from '@nats-io/kv';
import { isLostRace } from './bus/lost-race.js';

const RANGE = 4096;
const LARGEST_RANGE = 2 ** 20;

/**
 * Numbers that are never given twice, across restarts and replicas, and whatever the clock does.
 * Each replica reserves a range at a time in its service's bucket.
 */
export class SequenceSource {
  private next = 0;
  private end = 0;
  private range = RANGE;
  private reserving: Promise<void> | undefined;

  constructor(
    private readonly state: () => Promise<KV>,
    private readonly key: string,
  ) {}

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
    const state = await this.state();
    for (;;) {
      const entry = await state.get(this.key);
      const stored = entry?.json<{ version: number; next: number }>() ?? { version: 1, next: 1 };
      if (stored.version !== 1) throw new Error(`${this.key} was stored by a newer Caravan`);
      const end = stored.next + Math.max(count, this.range);
      try {
        const previousSeq = entry?.revision ?? 0;
        await state.put(this.key, JSON.stringify({ version: 1, next: end }), { previousSeq });
      } catch (error) {
        if (isLostRace(error)) continue;
        throw error;
      }
      this.next = stored.next;
      this.end = end;
      this.range = Math.min(this.range * 2, LARGEST_RANGE);
      return;
    }
  }
}
