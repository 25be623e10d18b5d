import type { ContactSchedule, PlanNeighbour, ScheduledContact } from '@caravan/contracts';
import { formatBytes, formatDuration, formatRate, plural } from '@caravan/wording';
import type { VNode } from 'preact';
import { dateAndTime, nowMs, shortTime } from '../clock.js';
import { Badge, Meter, Name, priorityName, When } from '../parts/marks.js';
import { Facts } from '../parts/panel.js';
import { Table } from '../parts/table.js';
import { href } from '../route.js';
import { bookedShare } from './timeline.js';

const lengthOf = ({ startMs, endMs }: ScheduledContact): string =>
  endMs === undefined ? 'no end' : formatDuration(endMs - startMs).replace(/ 0 \w+$/, '');

const queueFor = ({ booked }: ScheduledContact): string =>
  booked.map(({ priority, bytes }) => `${formatBytes(bytes)} ${priorityName(priority)}`).join(', ');

function Opening({ pass: { startMs, endMs = Infinity } }: { pass: ScheduledContact }): VNode {
  if (startMs > nowMs()) return <When ms={startMs} />;
  return endMs > nowMs() ? <Badge tone="good">open now</Badge> : <Badge tone="plain">over</Badge>;
}

function Booked({ pass }: { pass: ScheduledContact }): VNode {
  const { bookedBytes, volumeBytes } = pass;
  return (
    <span class="row">
      <Meter share={bookedShare(pass)} />
      {formatBytes(bookedBytes)}
      <span class="muted">
        of {volumeBytes === undefined ? 'any amount' : formatBytes(volumeBytes)}
      </span>
    </span>
  );
}

function Waiting({ neighbour, isKnown }: { neighbour: PlanNeighbour; isKnown: boolean }): VNode {
  const { node, waitingBundles, waitingBytes } = neighbour;
  if (!isKnown) return <Badge tone="warn">unknown</Badge>;
  if (waitingBundles === 0) return <span class="muted">nothing</span>;
  return (
    <a href={href('bundles', { holding: 'forwarding', waitsFor: node })}>
      {plural(waitingBundles, 'bundle')}, {formatBytes(waitingBytes)}
    </a>
  );
}

export function PassFacts({
  pass,
  schedule,
}: {
  pass: ScheduledContact;
  schedule: ContactSchedule;
}): VNode {
  const neighbour = schedule.neighbours.find(({ node }) => node === pass.to);
  return (
    <section class="pass-facts" aria-label="The chosen pass">
      <Facts
        facts={{
          Pass: `${pass.from} → ${pass.to}`,
          Opens: `${dateAndTime(pass.startMs)}, for ${lengthOf(pass)}`,
          Rate: formatRate(pass.bytesPerSecond),
          'Light time': formatDuration(pass.lightTimeMs),
          Booked: <Booked pass={pass} />,
          'Waits for this pass': queueFor(pass),
          'Waits for this neighbour': neighbour && (
            <Waiting neighbour={neighbour} isKnown={schedule.queuesKnown} />
          ),
        }}
      />
    </section>
  );
}

export function Passes({ schedule: { contacts, node } }: { schedule: ContactSchedule }): VNode {
  return (
    <Table
      rows={contacts.filter(({ endMs = Infinity }) => endMs > nowMs())}
      first={12}
      empty="No pass is to come in this period."
      columns={[
        { title: 'From', cell: ({ from }) => <Name>{from}</Name> },
        { title: 'To', cell: ({ to }) => <Name>{to}</Name> },
        { title: 'Start, UTC', cell: ({ startMs }) => shortTime(startMs) },
        { title: 'Opens', cell: (pass) => <Opening pass={pass} /> },
        { title: 'Length', kind: 'number', cell: lengthOf },
        { title: 'Rate', kind: 'number', cell: (pass) => formatRate(pass.bytesPerSecond) },
        { title: 'Volume booked', cell: (pass) => <Booked pass={pass} /> },
        {
          title: 'Waiting for it',
          kind: 'text',
          cell: (pass) =>
            pass.from === node && pass.booked.length > 0 ? (
              <a href={href('bundles', { holding: 'forwarding', waitsFor: pass.to })}>
                {queueFor(pass)}
              </a>
            ) : (
              <span class="muted">–</span>
            ),
        },
      ]}
    />
  );
}

function NextPass({ neighbour: { scheduled, next } }: { neighbour: PlanNeighbour }): VNode {
  if (next) return <Opening pass={next} />;
  return scheduled ? <Badge tone="warn">none left</Badge> : <span class="muted">always open</span>;
}

export function Neighbours({ schedule }: { schedule: ContactSchedule }): VNode {
  return (
    <Table
      rows={schedule.neighbours}
      first={12}
      empty="This node has no neighbours. The setting peers names them."
      columns={[
        { title: 'Neighbour', cell: ({ node }) => <Name>{node}</Name> },
        { title: 'Next pass', cell: (neighbour) => <NextPass neighbour={neighbour} /> },
        { title: 'Link', cell: ({ dialled }) => (dialled ? 'this node dials' : 'it dials in') },
        {
          title: 'Waiting',
          kind: 'text',
          cell: (neighbour) => <Waiting neighbour={neighbour} isKnown={schedule.queuesKnown} />,
        },
      ]}
    />
  );
}
