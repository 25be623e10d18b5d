import { gauge, type Reading } from '@caravan/platform';
import type { Agent } from './agent.js';
import type { Shelf, ShelfKind } from './store/shelf.js';
import { holdsBundles } from './store/walk.js';

/** Reported even while empty, so that a chart of an idle node shows 0 and not a gap. */
const ALWAYS: readonly ShelfKind[] = [
  'delivery',
  'no-route',
  'reassembly',
  'security',
  'set-aside',
];

function oldestAgeSeconds({ records }: Shelf): number {
  let oldestMs = Infinity;
  for (const { summary } of records) oldestMs = Math.min(oldestMs, summary.oldestMs);
  return Math.max(0, Date.now() - oldestMs) / 1000;
}

/** `holder` gives nothing while this replica stands by. */
export function measureStore(holder: () => Agent | undefined): void {
  const level = (name: string, read: (agent: Agent) => number): void =>
    gauge(name, () => {
      const agent = holder();
      return [{ value: agent ? read(agent) : 0 }];
    });
  level('store.held', () => 1);
  level('store.used_bytes', ({ store }) => store.catalogue.usedBytes);
  level('store.quota_bytes', ({ context }) => context.config.storage.quota);
  level('custody.bundles', ({ holdings }) => holdings.size);

  function* queues(read: (shelf: Shelf) => number): Iterable<Reading> {
    for (const holding of ALWAYS) yield { value: 0, labels: { holding } };
    for (const shelf of holder()?.store.catalogue.shelves().filter(holdsBundles) ?? []) {
      // Routing chooses next hops. What the other queues wait for is the choice of any sender.
      const { kind: holding, waitsFor: neighbour } = shelf;
      yield {
        value: read(shelf),
        labels: holding === 'forwarding' ? { holding, neighbour } : { holding },
      };
    }
  }
  gauge('queue.bundles', () => queues(({ items }) => items));
  gauge('queue.bytes', () => queues(({ bytes }) => bytes));
  gauge('queue.oldest_age_seconds', () => queues(oldestAgeSeconds), Math.max);
}
