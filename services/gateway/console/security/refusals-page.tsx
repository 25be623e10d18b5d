import type { DropCount, DropCounts, Tally } from '@caravan/contracts';
import { plural } from '@caravan/wording';
import type { VNode } from 'preact';
import { call } from '../api.js';
import { nowMs, shortTime } from '../clock.js';
import { useNode } from '../node.js';
import { Choices, chosenFrom } from '../parts/choices.js';
import { BundleLink, count, Meter, Name, When } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Loaded } from '../parts/states.js';
import { Table, type Column } from '../parts/table.js';
import { useQuery } from '../query.js';
import { href, type Route } from '../route.js';

const EVERY_MS = 10_000;
const PERIODS_MS = { '1h': 3_600_000, '1d': 86_400_000, all: Infinity };
const PERIOD_NAMES = { '1h': 'Last hour', '1d': 'Last day', all: 'All that is kept' };

function Drops({
  drops,
  what,
}: {
  drops: DropCounts | undefined;
  what: 'refused' | 'deleted';
}): VNode {
  const { counts = [], others = 0, cutAtMs } = drops ?? {};
  const most = counts[0]?.count ?? 1;
  const rule: Column<DropCount> = {
    title: 'Rule',
    cell: ({ last }) =>
      last?.rule ? (
        <a href={href('policy', { rule: last.rule })}>{last.rule}</a>
      ) : (
        <span class="muted">–</span>
      ),
  };
  const columns: Column<DropCount>[] = [
    { title: 'Reason', cell: ({ last }) => <strong>{last?.reason}</strong> },
    {
      title: 'Neighbour',
      cell: ({ last }) =>
        last?.peer ? <Name>{last.peer}</Name> : <span class="muted">not named</span>,
    },
    ...(what === 'refused' ? [rule] : []),
    {
      title: 'Bundles',
      kind: 'number',
      cell: (drop) => (
        <span class="row">
          {count(drop.count)}{' '}
          <Meter share={drop.count / most} tone={what === 'refused' ? 'bad' : 'warn'} />
        </span>
      ),
    },
    { title: 'Last', kind: 'number', cell: ({ last }) => last && <When ms={last.atMs} /> },
    {
      title: 'The last of them',
      kind: 'text',
      cell: ({ last }) => (
        <>
          <BundleLink id={last?.id ?? ''} />
          <small>{last?.detail}</small>
        </>
      ),
    },
  ];
  return (
    <>
      <Table
        columns={columns}
        rows={counts}
        first={20}
        empty={`No bundle was ${what} in this period.`}
      />
      {others > 0 && <p class="panel-foot">Rarer cases make up {plural(others, 'more bundle')}.</p>}
      {cutAtMs !== undefined && (
        <p class="notice warn">
          There are so many that these counts go back only to {shortTime(cutAtMs)} UTC.
        </p>
      )}
    </>
  );
}

function TurnedAway({ tallies }: { tallies: readonly Tally[] }): VNode {
  return (
    <Table
      rows={tallies.filter(({ name }) => name === 'link.refused' || name === 'api.refused')}
      empty="No link and no call has been refused."
      columns={[
        { title: 'Reason', cell: ({ labels }) => <strong>{labels.reason ?? 'other'}</strong> },
        {
          title: 'Where',
          kind: 'text',
          cell: ({ name, labels }) =>
            name === 'api.refused' ? 'the API or the console' : `a ${labels.link ?? ''} link`,
        },
        { title: 'Times', kind: 'number', cell: ({ value }) => count(value) },
      ]}
    />
  );
}

export function RefusalsPage({ params }: Pick<Route, 'params'>): VNode {
  const status = useNode().status.data;
  const period = chosenFrom(PERIODS_MS, params.get('period'), '1d');
  const query = useQuery(
    () => call('summariseDrops', { sinceMs: Math.max(0, nowMs() - PERIODS_MS[period]) }),
    [period],
    EVERY_MS,
  );
  return (
    <>
      <Panel
        title="Refused by policy"
        aside={
          <Choices
            label="Period"
            path="security"
            param="period"
            choices={PERIOD_NAMES}
            chosen={period}
          />
        }
      >
        <Loaded query={query}>{({ refused }) => <Drops drops={refused} what="refused" />}</Loaded>
      </Panel>
      {query.data && (
        <Panel title="Deleted after admission">
          <Drops drops={query.data.deleted} what="deleted" />
        </Panel>
      )}
      {status && (
        <Panel title="Refused before policy" aside="Since each service started">
          <TurnedAway tallies={status.tallies} />
        </Panel>
      )}
    </>
  );
}
