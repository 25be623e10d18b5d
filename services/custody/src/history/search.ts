import { FRAGMENT_SEPARATOR } from '@caravan/bundle';
import { HistoryPage, type BundleEvent, type HistoryRequest } from '@caravan/contracts';
import { streamApi, type ServiceContext } from '@caravan/platform';
import { EVENT_LOGS, readMessage, type EventLog } from '../store/streams.js';
import { logOf } from './recorder.js';

const DEFAULT_LIMIT = 200;
const MAX_LIMIT = 2000;
const MOST_PAGES_AT_A_TIME = 64;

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

/** Reads from the newest page back, until it has enough or the pages are too old. */
async function searchLog(
  context: ServiceContext,
  log: EventLog,
  request: HistoryRequest,
  limit: number,
): Promise<BundleEvent[]> {
  const { streams } = await streamApi(context.bus);
  const { state } = await streams.info(context.bus.names.stream(log));
  let found: BundleEvent[] = [];
  let next = state.last_seq;
  for (
    let step = 2;
    next >= Math.max(1, state.first_seq);
    step = Math.min(2 * step, MOST_PAGES_AT_A_TIME)
  ) {
    const seqs = Array.from({ length: Math.min(step, next) }, () => next--);
    for (const page of await Promise.all(seqs.map((seq) => readMessage(context, log, seq)))) {
      if (page === null) continue;
      if (page.time.getTime() < request.sinceMs) return found;
      found = [...matching(page.data, request), ...found];
      if (found.length >= limit) return found;
    }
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
