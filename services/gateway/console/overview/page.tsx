import type { Alarm } from '@caravan/contracts';
import type { VNode } from 'preact';
import { withShortTimes } from '../clock.js';
import { useNode } from '../node.js';
import { since } from '../parts/marks.js';
import { Failure, Loading, sentence } from '../parts/states.js';
import type { Route } from '../route.js';
import { Figures } from './figures.js';
import { Health } from './health.js';
import { Links } from './links.js';
import { Queues } from './queues.js';
import { Throughput } from './throughput.js';

function Alarms({ alarms }: { alarms: readonly Alarm[] }): VNode {
  return (
    <ul class="alarms" aria-label="Alarms">
      {alarms.map(({ name, message, sinceMs }) => (
        <li class="notice warn" key={name}>
          <strong>{name}</strong>
          <span>{sentence(withShortTimes(message))}</span>
          <small>for {since(sinceMs)}</small>
        </li>
      ))}
    </ul>
  );
}

export function OverviewPage({ params }: Pick<Route, 'params'>): VNode {
  const { data: status, error, reload } = useNode().status;
  if (status === undefined) return error ? <Failure error={error} retry={reload} /> : <Loading />;
  return (
    <>
      {status.alarms.length > 0 && <Alarms alarms={status.alarms} />}
      <Figures status={status} />
      <div class="columns">
        <Throughput unit={params.get('unit')} />
        <Health status={status} />
      </div>
      <Links links={status.links} />
      <Queues inventory={status.inventory} />
    </>
  );
}
