// Why bundles went no further, counted from the logs, so that the counts outlast a restart.
import {
  HistoryPage,
  type BundleEvent,
  type CountDropsResponse,
  type DropCount,
  type DropCounts,
} from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import type { EventLog } from '../store/streams.js';
import { newestPages } from './pages.js';

/** The reading shares a core with the traffic. */
const READING_MS = 750;
const MAX_COUNTS = 200;
/** A flood may claim any number of neighbours. */
const MAX_SORTS = 10_000;

class DropCounter {
  private readonly sorts = new Map<string, DropCount>();
  private total = 0;

  /** Events come newest first. */
  add(event: BundleEvent, ids: readonly string[]): void {
    this.total += ids.length;
    const key = JSON.stringify([event.reason, event.peer, event.rule]);
    const sort = this.sorts.get(key);
    if (sort) sort.count += ids.length;
    else if (this.sorts.size < MAX_SORTS) {
      this.sorts.set(key, { last: { ...event, id: ids.at(-1) ?? '' }, count: ids.length });
    }
  }

  result(cutAtMs?: number): DropCounts {
    const counts = [...this.sorts.values()].sort((a, b) => b.count - a.count).slice(0, MAX_COUNTS);
    return {
      counts,
      others: counts.reduce((rest, { count }) => rest - count, this.total),
      cutAtMs,
    };
  }
}

async function countLog(
  context: ServiceContext,
  log: EventLog,
  sinceMs: number,
): Promise<DropCounts> {
  const counter = new DropCounter();
  let deadline: number | undefined;
  for await (const page of newestPages(context, log, sinceMs)) {
    deadline ??= performance.now() + READING_MS;
    if (performance.now() > deadline) return counter.result(page.time.getTime());
    for (const { event, ids } of HistoryPage.decode(page.data).groups.reverse()) {
      if (event && event.atMs >= sinceMs) counter.add(event, ids.slice(0, -1).split('\n'));
    }
  }
  return counter.result();
}

export async function countDrops(
  context: ServiceContext,
  sinceMs: number,
): Promise<CountDropsResponse> {
  const [refused, deleted] = await Promise.all([
    countLog(context, 'refusals', sinceMs),
    countLog(context, 'deletions', sinceMs),
  ]);
  return { refused, deleted };
}
