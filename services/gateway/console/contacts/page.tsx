import type { ContactSchedule } from '@caravan/contracts';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../api.js';
import { nowMs, shortTime } from '../clock.js';
import { Choices, chosenFrom } from '../parts/choices.js';
import { Panel } from '../parts/panel.js';
import { Empty, Loaded } from '../parts/states.js';
import { useQuery } from '../query.js';
import type { Route } from '../route.js';
import { Neighbours, Passes, PassFacts } from './passes.js';
import { passKey, PAST, Timeline } from './timeline.js';

const HOUR_MS = 3_600_000;
const SPANS_MS = {
  '10m': HOUR_MS / 6,
  '1h': HOUR_MS,
  '6h': 6 * HOUR_MS,
  '1d': 24 * HOUR_MS,
  '7d': 168 * HOUR_MS,
};
type Span = keyof typeof SPANS_MS;
const SPAN_NAMES = { '10m': '10 min', '1h': '1 h', '6h': '6 h', '1d': '1 day', '7d': '7 days' };
const MOST_PASSES = 600;
const FITTED_PASSES = 12;
const EVERY_MS = 3000;

/** The shortest span in which the next few passes start. */
async function fittingSpan(): Promise<Span> {
  const { schedule } = await call('listContacts', { filter: { limit: FITTED_PASSES } });
  const aheadMs = (schedule?.contacts.at(-1)?.startMs ?? 0) - nowMs();
  const spans = Object.keys(SPANS_MS) as Span[];
  return spans.find((span) => SPANS_MS[span] * (1 - PAST) > aheadMs) ?? '7d';
}

function readSchedule(spanMs: number): Promise<ContactSchedule> {
  const fromMs = nowMs() - spanMs * PAST;
  const filter = { fromMs, untilMs: fromMs + spanMs, limit: MOST_PASSES };
  return call('listContacts', { filter }).then(({ schedule }) => schedule!);
}

function planText({ plan }: ContactSchedule): string {
  if (!plan?.contacts) return '';
  const file = plan.file.split('/').at(-1);
  return `${file || 'Plan'}, revision ${plan.revision}, by ${plan.changedBy} at ${shortTime(plan.changedAtMs)}`;
}

function Picture({ schedule, spanMs }: { schedule: ContactSchedule; spanMs: number }): VNode {
  const [chosen, choose] = useState<string | undefined>(undefined);
  const { node, contacts, more, plan } = schedule;
  const pass = contacts.find((one) => passKey(one) === chosen);
  if (!plan?.contacts) {
    return (
      <Empty>
        There is no contact plan, so every link is always open. Load one with{' '}
        <code>caravan contacts load FILE</code>.
      </Empty>
    );
  }
  if (contacts.length === 0) return <Empty>This node has no pass in this period.</Empty>;
  return (
    <>
      <Timeline {...{ node, contacts, spanMs, chosen, choose }} />
      {more && (
        <p class="notice warn">
          Only the first {MOST_PASSES} passes are shown. Choose a shorter period.
        </p>
      )}
      {pass && <PassFacts pass={pass} schedule={schedule} />}
      <div class="panel-foot legend">
        <span class="swatch out">Outbound</span>
        <span class="swatch booked">Volume booked</span>
        <span class="swatch in">Inbound</span>
        <span class="end">{planText(schedule)}</span>
      </div>
    </>
  );
}

function Schedule({ span }: { span: Span }): VNode {
  const query = useQuery(() => readSchedule(SPANS_MS[span]), [span], EVERY_MS);
  const choices = (
    <Choices label="Period" path="contacts" param="span" choices={SPAN_NAMES} chosen={span} />
  );
  return (
    <>
      <Panel title="Timeline" aside={choices}>
        <Loaded query={query}>
          {(schedule) => <Picture schedule={schedule} spanMs={SPANS_MS[span]} />}
        </Loaded>
      </Panel>
      {query.data && (
        <Panel title="Neighbours">
          <Neighbours schedule={query.data} />
        </Panel>
      )}
      {!!query.data?.plan?.contacts && (
        <Panel title="Passes">
          <Passes schedule={query.data} />
        </Panel>
      )}
    </>
  );
}

export function ContactsPage({ params }: Pick<Route, 'params'>): VNode {
  return (
    <Loaded query={useQuery(fittingSpan, [])}>
      {(fitting) => <Schedule span={chosenFrom(SPANS_MS, params.get('span'), fitting)} />}
    </Loaded>
  );
}
