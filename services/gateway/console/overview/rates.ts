import type { DescribeResponse, GetStatusResponse } from '@caravan/contracts';

const COUNTERS = {
  bytesIn: 'link.bytes.received',
  bytesOut: 'link.bytes.sent',
  bundlesIn: 'link.bundles.received',
  bundlesOut: 'link.bundles.sent',
} as const;

export type Rate = keyof typeof COUNTERS;

/** Each rate is per second. There are none for a time in which nothing is known. */
export interface Sample {
  readonly atMs: number;
  readonly rates?: Readonly<Record<Rate, number>>;
}

const KEPT_MS = 600_000;
const GAP_MS = 15_000;

export function total({ tallies }: Pick<DescribeResponse, 'tallies'>, name: string): number {
  return tallies.reduce((sum, tally) => sum + (tally.name === name ? tally.value : 0), 0);
}

/** Replica by replica, since one that restarts or misses a roll call would make the sums jump. */
export function withSample(
  samples: readonly Sample[],
  earlier: GetStatusResponse,
  later: GetStatusResponse,
): Sample[] {
  const atMs = later.nowMs;
  const elapsedMs = atMs - earlier.nowMs;
  const pairs = later.replicas.flatMap((now) => {
    const before = earlier.replicas.find(({ instance }) => instance === now.instance);
    return before && now.service === 'cla' ? [{ before, now }] : [];
  });
  const rate = (name: string): number =>
    pairs.reduce((sum, { before, now }) => sum + total(now, name) - total(before, name), 0) /
    (elapsedMs / 1000);
  const isKnown = pairs.length > 0 && elapsedMs > 0 && elapsedMs < GAP_MS;
  const entries = Object.entries(COUNTERS).map(([key, name]) => [key, rate(name)]);
  const rates = isKnown ? (Object.fromEntries(entries) as Sample['rates']) : undefined;
  const kept = samples.filter((sample) => sample.atMs > atMs - KEPT_MS && sample.atMs < atMs);
  return [...kept, { atMs, rates }];
}
