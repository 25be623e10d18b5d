import type { LinkState } from '@caravan/contracts';
import { formatBytes } from '@caravan/wording';
import type { VNode } from 'preact';
import { withShortTimes } from '../clock.js';
import { Badge, count, Name, since, type Tone } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Table } from '../parts/table.js';

const TONES: Readonly<Record<string, Tone>> = { up: 'good', down: 'warn', connecting: 'warn' };

function carried(bundles: number, bytes: number): VNode {
  if (bundles === 0) return <span class="muted">–</span>;
  return (
    <>
      {count(bundles)} <span class="muted">· {formatBytes(bytes)}</span>
    </>
  );
}

export function Links({ links }: { links: readonly LinkState[] }): VNode {
  const rank = ({ neighbour }: LinkState): number => Number(neighbour === '');
  const rows = links.toSorted(
    (a, b) => rank(a) - rank(b) || a.neighbour.localeCompare(b.neighbour),
  );
  return (
    <Panel title="Links">
      <Table
        rows={rows}
        first={12}
        empty="No link is known. The settings listen and peers make them."
        columns={[
          { title: 'Neighbour', cell: ({ neighbour }) => <Name>{neighbour}</Name> },
          {
            title: 'State',
            cell: ({ state }) => <Badge tone={TONES[state] ?? 'plain'}>{state}</Badge>,
          },
          { title: 'For', kind: 'number', cell: ({ sinceMs }) => since(sinceMs) },
          { title: 'Address', cell: ({ url }) => <Name>{url}</Name> },
          {
            title: 'Note',
            kind: 'text',
            cell: ({ proven, detail }) => (
              <span class="muted">
                {[proven && 'proven by TLS', withShortTimes(detail)].filter(Boolean).join('; ')}
              </span>
            ),
          },
          {
            title: 'Received',
            kind: 'number',
            cell: (link) => carried(link.bundlesReceived, link.bytesReceived),
          },
          {
            title: 'Sent',
            kind: 'number',
            cell: (link) => carried(link.bundlesSent, link.bytesSent),
          },
        ]}
      />
    </Panel>
  );
}
