import type { CaravanClient, Sent } from '@caravan/client';
import type { BundleEvent } from '@caravan/contracts';
import { describeEvent, formatDuration } from '@caravan/wording';
import { NegativeAnswer } from '../exit.js';
import { note } from '../terminal/output.js';

export const GOALS = ['delivered', 'forwarded', 'custody'] as const;
export type Goal = (typeof GOALS)[number];

const reports = (event: BundleEvent, what: string): boolean =>
  event.kind === 'reported' && event.reason === what;

const REACHED: Readonly<Record<Goal, (event: BundleEvent) => boolean>> = {
  delivered: (event) => event.kind === 'delivered' || reports(event, 'delivered'),
  forwarded: (event) => event.kind === 'forwarded' || event.kind === 'delivered',
  custody: (event) => event.kind === 'custody-released' || event.kind === 'delivered',
};

export interface Waiting {
  readonly goal: Goal;
  /** With custody or several copies, a deletion elsewhere is not the end of the bundle. */
  readonly survivesDeletion: boolean;
  readonly signal: AbortSignal;
}

/** Shows the events of a bundle as they come. `failure` says why the goal was not reached. */
export async function awaitGoal(
  client: CaravanClient,
  sent: Sent,
  { goal, survivesDeletion, signal }: Waiting,
): Promise<{ events: BundleEvent[]; failure?: NegativeAnswer }> {
  const events: BundleEvent[] = [];
  for await (const event of client.follow(sent, signal)) {
    events.push(event);
    const after = formatDuration(Math.max(0, event.atMs - sent.createdAtMs));
    note(`${after.padStart(10)}  ${describeEvent(event)}`);
    if (REACHED[goal](event)) return { events };
    if (event.kind === 'deleted' || (reports(event, 'deleted') && !survivesDeletion)) {
      return { events, failure: new NegativeAnswer(`the bundle is lost: ${describeEvent(event)}`) };
    }
  }
  const why = signal.reason === 'timeout' ? 'timed out' : 'stopped waiting';
  const advice = `it may still get there: see \`caravan bundles trace ${sent.id}\``;
  return { events, failure: new NegativeAnswer(`${why} before "${goal}"; ${advice}`) };
}
