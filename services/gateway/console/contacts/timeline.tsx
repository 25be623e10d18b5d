import type { ScheduledContact } from '@caravan/contracts';
import { formatBytes } from '@caravan/wording';
import type { VNode } from 'preact';
import { dateAndTime, shortTime, useNow } from '../clock.js';
import { Name, percent } from '../parts/marks.js';

const MINUTE_MS = 60_000;
const DAY_MS = 1440 * MINUTE_MS;
const TICKS_MS = [1, 2, 5, 10, 30, 60, 180, 360, 1440].map((minutes) => minutes * MINUTE_MS);
const MOST_TICKS = 9;
/** The share of the timeline that lies before now. */
export const PAST = 0.1;

export const passKey = ({ from, to, startMs }: ScheduledContact): string =>
  `${from} ${to} ${startMs}`;

export const bookedShare = ({ bookedBytes, volumeBytes }: ScheduledContact): number =>
  volumeBytes ? bookedBytes / volumeBytes : 0;

interface TimelineProps {
  readonly node: string;
  readonly contacts: readonly ScheduledContact[];
  readonly spanMs: number;
  readonly chosen: string | undefined;
  readonly choose: (key: string) => void;
}

function describePass({ from, to, startMs, endMs, bookedBytes }: ScheduledContact): string {
  const until = endMs === undefined ? 'with no end' : `until ${shortTime(endMs)}`;
  return `${from} to ${to}, ${shortTime(startMs)} ${until}, ${formatBytes(bookedBytes)} booked`;
}

/** One lane for each direction, with a neighbour's two side by side. */
function lanesOf({ node, contacts }: TimelineProps): [string, ScheduledContact[]][] {
  const lanes = new Map<string, ScheduledContact[]>();
  for (const contact of contacts) {
    const key = contact.from === node ? `${contact.to} 0` : `${contact.from} 1`;
    lanes.set(key, [...(lanes.get(key) ?? []), contact]);
  }
  return [...lanes].sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }));
}

/** A lane is one stop for the tab key, and the arrow keys move along it. */
function moveAlong({ key, target }: KeyboardEvent): void {
  const { nextElementSibling, previousElementSibling } = target as HTMLElement;
  const other = { ArrowRight: nextElementSibling, ArrowLeft: previousElementSibling }[key];
  if (other instanceof HTMLButtonElement) other.focus({ preventScroll: true });
}

export function Timeline(props: TimelineProps): VNode {
  const { node, spanMs, chosen, choose } = props;
  const fromMs = useNow() - spanMs * PAST;
  const place = (ms: number): number => Math.min(1, Math.max(0, (ms - fromMs) / spanMs));
  const stepMs = TICKS_MS.find((ms) => spanMs / ms <= MOST_TICKS) ?? DAY_MS;
  const ticks = Array.from(
    { length: MOST_TICKS },
    (_, at) => (Math.ceil(fromMs / stepMs) + at) * stepMs,
  ).filter((ms) => place(ms) > 0.02 && place(ms) < 0.98);
  const tickText = (ms: number): string =>
    ms % DAY_MS === 0 ? dateAndTime(ms).slice(5, 10) : dateAndTime(ms).slice(11, 16);

  function lane([key, all]: [string, ScheduledContact[]]): VNode {
    const { from, to } = all[0]!;
    const passes = all.filter(({ endMs = Infinity }) => endMs > fromMs);
    const stop = passes.find((pass) => passKey(pass) === chosen) ?? passes[0];
    return (
      <div class={`lane ${from === node ? 'out' : 'in'}`} key={key}>
        <div class="lane-name">
          <span class="muted">{from === node ? 'to' : 'from'}</span>
          <Name>{from === node ? to : from}</Name>
        </div>
        <div
          class="track"
          role="toolbar"
          aria-label={`Passes from ${from} to ${to}`}
          onKeyDown={moveAlong}
        >
          {passes.map((pass) => (
            <button
              key={passKey(pass)}
              class="pass"
              style={{
                left: percent(place(pass.startMs)),
                width: percent(place(pass.endMs ?? Infinity) - place(pass.startMs)),
              }}
              title={describePass(pass)}
              aria-label={describePass(pass)}
              aria-pressed={passKey(pass) === chosen}
              tabIndex={pass === stop ? 0 : -1}
              onFocus={() => choose(passKey(pass))}
              onClick={() => choose(passKey(pass))}
            >
              {pass.bookedBytes > 0 && <span style={{ width: percent(bookedShare(pass)) }} />}
            </button>
          ))}
        </div>
      </div>
    );
  }

  return (
    <div class="timeline">
      <div class="ruler" aria-hidden="true">
        {ticks.map((ms) => (
          <span class="tick" key={ms} style={{ left: percent(place(ms)) }}>
            <span>{tickText(ms)}</span>
          </span>
        ))}
        <span class="now" style={{ left: percent(PAST) }}>
          <span>now</span>
        </span>
      </div>
      {lanesOf(props).map(lane)}
    </div>
  );
}
