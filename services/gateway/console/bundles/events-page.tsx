import type { BundleEvent } from '@caravan/contracts';
import { describeEvent } from '@caravan/wording';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../api.js';
import { shortTime } from '../clock.js';
import { Choices, chosenFrom } from '../parts/choices.js';
import { BundleLink } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Loaded } from '../parts/states.js';
import { Table, type Column } from '../parts/table.js';
import { useQuery } from '../query.js';
import type { Route } from '../route.js';
import { toneOf } from './history.js';

const EVERY_MS = 2000;
const NAMES = { all: 'All', dropped: 'Refused or deleted' };

const COLUMNS: readonly Column<BundleEvent>[] = [
  { title: 'Time, UTC', cell: ({ atMs }) => shortTime(atMs) },
  { title: 'Bundle', cell: ({ id }) => <BundleLink id={id} /> },
  {
    title: 'Event',
    kind: 'text',
    cell: (event) => <span class={`dotted ${toneOf(event)}`}>{describeEvent(event)}</span>,
  },
];

export function EventsPage({ params }: Pick<Route, 'params'>): VNode {
  const show = chosenFrom(NAMES, params.get('show'), 'all');
  const kinds = show === 'dropped' ? ['refused', 'deleted'] : [];
  // On a busy node, rows that keep moving could be neither read nor followed.
  const [isLive, setLive] = useState(false);
  const query = useQuery(
    () => call('traceBundle', { kinds }),
    [show],
    isLive ? EVERY_MS : undefined,
  );
  const aside = (
    <>
      <label class="check">
        <input type="checkbox" checked={isLive} onChange={() => setLive(!isLive)} /> Follow
      </label>
      <Choices label="Events" path="events" param="show" choices={NAMES} chosen={show} />
    </>
  );
  return (
    <Panel title="The newest events" aside={aside}>
      <Loaded query={query}>
        {({ events }) => (
          <Table columns={COLUMNS} rows={events.toReversed()} empty="There are no such events." />
        )}
      </Loaded>
    </Panel>
  );
}
