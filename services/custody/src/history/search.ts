import { FRAGMENT_SEPARATOR } from '@caravan/bundle';
import { HistoryPage, type BundleEvent, type HistoryRequest } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import { EVENT_LOGS, type EventLog } from '../store/streams.js';
import { newestPages } from './pages.js';
import { logOf } from './recorder.js';

const DEFAULT_LIMIT = 200;
const MAX_LIMIT = 2000;

function matching(page: Uint8Array, { id, kinds, sinceMs }: HistoryRequest): BundleEvent[] {
  if (!Buffer.from(page.buffer, page.byteOffset, page.length).includes(id)) return [];
  return HistoryPage.decode(page).groups.flatMap(({ event, ids }) => {
    if (!event || event.atMs < sinceMs || (kinds.length > 0 && !kinds.includes(event.kind)))
      return [];
    if (!ids.includes(id)) return [];
    const all = ids.slice(0, -1).split('\n');
    return all
      .filter((one) => id === '' || one === id || one.startsWith(id + FRAGMENT_SEPARATOR))
      .map((one) => ({ ...event, id: one }));
  });
}

async function searchLog(
  context: ServiceContext,
  log: EventLog,
  request: HistoryRequest,
  limit: number,
): Promise<BundleEvent[]> {
  let found: BundleEvent[] = [];
  for await (const page of newestPages(context, log, request.sinceMs)) {
    found = [...matching(page.data, request), ...found];
    if (found.length >= limit) break;
  }
  return found;
}

export async function searchHistory(
  context: ServiceContext,
  request: HistoryRequest,
): Promise<BundleEvent[]> {
  const limit = Math.min(request.limit || DEFAULT_LIMIT, MAX_LIMIT);
  const logs = EVENT_LOGS.filter(
    (log) => request.kinds.length === 0 || request.kinds.some((kind) => logOf(kind) === log),
  );
  const found = await Promise.all(logs.map((log) => searchLog(context, log, request, limit)));
  return found
    .flat()
    .sort((a, b) => a.atMs - b.atMs)
    .slice(-limit);
}
