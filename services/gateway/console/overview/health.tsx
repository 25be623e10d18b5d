import type { GetStatusResponse } from '@caravan/contracts';
import { formatBytes } from '@caravan/wording';
import type { VNode } from 'preact';
import { call } from '../api.js';
import { Badge, since } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Table } from '../parts/table.js';
import { useQuery } from '../query.js';

const TOKEN_EVERY_MS = 30_000;

function Token({ status }: { status: GetStatusResponse }): VNode {
  const isKnown = !status.missing.includes('keys');
  const isAway = status.alarms.some(({ name }) => name === 'token-away');
  const token = useQuery(() => call('listKeys', {}), [isKnown, isAway], TOKEN_EVERY_MS).data?.token;
  return (
    <div class="panel-foot token">
      <strong>Token</strong>
      {isAway ? (
        <Badge tone="bad">away</Badge>
      ) : (
        <Badge tone={isKnown ? 'good' : 'warn'}>{isKnown ? 'logged in' : 'unknown'}</Badge>
      )}
      <span title={token}>{token}</span>
    </div>
  );
}

export function Health({ status }: { status: GetStatusResponse }): VNode {
  const { replicas, missing, busVersion } = status;
  const absent = missing.filter((name) => !replicas.some(({ service }) => service === name));
  const rows = [
    ...absent.map((service) => ({ service, replica: undefined })),
    ...replicas.map((replica) => ({ service: replica.service, replica })),
  ];
  return (
    <Panel title="Services" aside={busVersion && `NATS ${busVersion}`}>
      <div class="dense">
        <Table
          rows={rows}
          empty="No service answers."
          columns={[
            { title: 'Service', cell: ({ service }) => service },
            {
              title: 'State',
              cell: ({ replica }) =>
                replica?.ready ? (
                  <Badge tone="good">ready</Badge>
                ) : (
                  <Badge tone="bad">{replica ? 'not ready' : 'no answer'}</Badge>
                ),
            },
            {
              title: 'Up for',
              kind: 'number',
              cell: ({ replica }) => replica && since(replica.startedAtMs),
            },
            {
              title: 'Memory',
              kind: 'number',
              cell: ({ replica }) => replica && formatBytes(replica.memoryBytes),
            },
          ]}
        />
      </div>
      <Token status={status} />
    </Panel>
  );
}
