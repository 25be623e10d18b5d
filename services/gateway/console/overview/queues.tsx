import type { InventoryResponse } from '@caravan/contracts';
import { describeWait, formatBytes, holdingName } from '@caravan/wording';
import type { VNode } from 'preact';
import { count, priorityName, since, When } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Table } from '../parts/table.js';
import { href } from '../route.js';

export function Queues({ inventory }: { inventory: InventoryResponse | undefined }): VNode {
  return (
    <Panel title="Queues">
      <Table
        rows={inventory?.queues ?? []}
        first={8}
        empty={inventory ? 'Nothing is held.' : 'The store does not answer.'}
        columns={[
          {
            title: 'Waiting for',
            kind: 'text',
            cell: (queue) => (
              <a
                href={href('bundles', {
                  holding: holdingName(queue.holding),
                  waitsFor: queue.waitsFor,
                })}
              >
                {describeWait(queue)}
                {queue.registration && ` (${queue.registration})`}
              </a>
            ),
          },
          { title: 'Priority', cell: ({ priority }) => priorityName(priority) },
          { title: 'Bundles', kind: 'number', cell: ({ bundles }) => count(bundles) },
          { title: 'Size', kind: 'number', cell: ({ bytes }) => formatBytes(bytes) },
          { title: 'Oldest', kind: 'number', cell: (queue) => since(queue.oldestReceivedAtMs) },
          {
            title: 'Next expiry',
            kind: 'number',
            cell: (queue) => <When ms={queue.nextExpiryMs} />,
          },
        ]}
      />
    </Panel>
  );
}
