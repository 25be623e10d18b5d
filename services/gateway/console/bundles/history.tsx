import type { BundleEvent } from '@caravan/contracts';
import { describeEvent, formatDuration } from '@caravan/wording';
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { call } from '../api.js';
import { nowMs, shortTime } from '../clock.js';
import type { Tone } from '../parts/marks.js';
import { Empty, Loaded } from '../parts/states.js';
import { useQuery, type Query } from '../query.js';

const MOST_EVENTS = 200;
export const CLOCK_SLACK_MS = 30_000;

/** What a report says, or else what happened here. */
export const gist = ({ kind, reason }: BundleEvent): string =>
  kind === 'reported' ? reason : kind;

export function toneOf(event: BundleEvent): Tone {
  const what = gist(event);
  if (what === 'refused' || what === 'deleted') return 'bad';
  if (['custody-refused', 'retransmitted', 'set-aside'].includes(what)) return 'warn';
  return what === 'delivered' ? 'good' : 'info';
}

/** The first call reads the whole history, and the later ones only what is new. */
export function useHistory(id: string, everyMs: number, fromMs = 0): Query<BundleEvent[]> {
  const known = useMemo(() => ({ events: [] as BundleEvent[], sinceMs: fromMs }), [id]);
  async function ask(): Promise<BundleEvent[]> {
    const { sinceMs } = known;
    const askedAtMs = nowMs();
    const { events } = await call('traceBundle', { id, sinceMs, limit: MOST_EVENTS });
    known.events = [...known.events.filter(({ atMs }) => atMs < sinceMs), ...events].slice(
      -MOST_EVENTS,
    );
    known.sinceMs = Math.max(sinceMs, askedAtMs - CLOCK_SLACK_MS);
    return known.events;
  }
  return useQuery(ask, [id], everyMs);
}

export function History({ id, query }: { id: string; query: Query<BundleEvent[]> }): VNode {
  const list = (events: BundleEvent[]): VNode => (
    <ol class="history" aria-live="polite">
      {events.map((event, at) => (
        <li class={toneOf(event)}>
          <span>
            {describeEvent(event)}
            {event.id !== id && <span class="muted"> · fragment {event.id.slice(id.length)}</span>}
          </span>
          <small>
            {shortTime(event.atMs)} UTC
            {at > 0 && `, ${formatDuration(event.atMs - events[0]!.atMs)} after the first`}
          </small>
        </li>
      ))}
    </ol>
  );
  return (
    <Loaded query={query}>
      {(events) =>
        events.length > 0 ? (
          list(events)
        ) : (
          <Empty>The node's history has nothing on this bundle.</Empty>
        )
      }
    </Loaded>
  );
}
