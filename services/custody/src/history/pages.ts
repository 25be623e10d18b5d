import { streamApi, type ServiceContext } from '@caravan/platform';
import type { StoredMsg } from '@nats-io/jetstream';
import { readMessage, type EventLog } from '../store/streams.js';

const MOST_PAGES_AT_A_TIME = 64;

/** The pages of a log from the newest back, until they are too old. */
export async function* newestPages(
  context: ServiceContext,
  log: EventLog,
  sinceMs: number,
): AsyncGenerator<StoredMsg> {
  const { streams } = await streamApi(context.bus);
  const { state } = await streams.info(context.bus.names.stream(log));
  let next = state.last_seq;
  for (
    let step = 2;
    next >= Math.max(1, state.first_seq);
    step = Math.min(2 * step, MOST_PAGES_AT_A_TIME)
  ) {
    const seqs = Array.from({ length: Math.min(step, next) }, () => next--);
    for (const page of await Promise.all(seqs.map((seq) => readMessage(context, log, seq)))) {
      if (page === null) continue;
      if (page.time.getTime() < sinceMs) return;
      yield page;
    }
  }
}
