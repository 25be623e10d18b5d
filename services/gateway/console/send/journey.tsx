import type { BundleEvent, RouteExplanation } from '@caravan/contracts';
import type { VNode } from 'preact';
import { call } from '../api.js';
import { CLOCK_SLACK_MS, gist, History, useHistory } from '../bundles/history.js';
import { shortTime } from '../clock.js';
import { BundleLink } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { useQuery } from '../query.js';

const EVERY_MS = 700;
const ROUTE_EVERY_MS = 5000;

export interface Sent {
  readonly id: string;
  readonly destination: string;
  readonly atMs: number;
  readonly sizeBytes: number;
  readonly priority: number;
  readonly lifetimeMs: number;
}

function outlookOf({ choices: [choice], nowMs }: RouteExplanation): string {
  if (choice === undefined) return 'There is no route within its lifetime, so it waits for one.';
  const [first, last] = [choice.steps[0], choice.steps.at(-1)];
  if (!first || !last || (first.contact?.startMs ?? 0) <= nowMs)
    return `It waits for the link to ${choice.nextHop}.`;
  const [leaves, arrives] = [first.departureMs, last.arrivalMs].map(shortTime);
  return `By the plan, such a bundle leaves for ${choice.nextHop} at ${leaves} and arrives at ${arrives} UTC.`;
}

function Outlook({ sent }: { sent: Sent }): VNode | null {
  const { destination, sizeBytes, priority, atMs, lifetimeMs } = sent;
  const query = { destination, sizeBytes, priority, expiresAtMs: atMs + lifetimeMs };
  const { data, error } = useQuery(() => call('explainRoute', { query }), [], ROUTE_EVERY_MS);
  const text = data?.explanation
    ? outlookOf(data.explanation)
    : error && `It waits here: ${error.message}.`;
  return text ? <p class="notice info">{text}</p> : null;
}

function stepsOf(events: readonly BundleEvent[]): { name: string; state: string }[] {
  const has = (what: string): boolean => events.some((event) => gist(event) === what);
  const isLocal = events.some(({ kind }) => kind === 'delivered');
  const delivered = has('delivered');
  const reached = [
    { name: 'Stored here', done: true },
    ...(isLocal ? [] : [{ name: 'Forwarded', done: delivered || has('forwarded') }]),
    { name: 'Delivered', done: delivered },
  ];
  const next = reached.find(({ done }) => !done);
  return reached.map((step) => {
    if (step === next && has('deleted')) return { name: 'Deleted', state: 'failed' };
    return { name: step.name, state: step.done ? 'done' : step === next ? 'next' : 'later' };
  });
}

export function Journey({ sent }: { sent: Sent }): VNode {
  const history = useHistory(sent.id, EVERY_MS, sent.atMs - CLOCK_SLACK_MS);
  const steps = stepsOf(history.data ?? []);
  const next = steps.find(({ state }) => state === 'next')?.name;
  return (
    <Panel title="Its journey" aside={<BundleLink id={sent.id} />}>
      <ol class="steps" aria-label="Progress">
        {steps.map(({ name, state }) => (
          <li class={state} aria-current={state === 'next' ? 'step' : undefined}>
            {name}
          </li>
        ))}
      </ol>
      <History id={sent.id} query={history} />
      {history.data && next === 'Forwarded' && <Outlook sent={sent} />}
      {next === 'Delivered' && (
        <p class="notice info">
          No delivery has been reported yet. That takes an application or an echo at the
          destination, and a node that sends reports.
        </p>
      )}
    </Panel>
  );
}
