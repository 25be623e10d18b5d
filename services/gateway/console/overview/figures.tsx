import type { GetStatusResponse } from '@caravan/contracts';
import { formatBytes } from '@caravan/wording';
import type { ComponentChildren, VNode } from 'preact';
import { useNode } from '../node.js';
import { count, Meter } from '../parts/marks.js';
import { href } from '../route.js';
import { total } from './rates.js';
import { bundleRate, byteRate } from './throughput.js';

const NEARLY_FULL = 0.8;

interface FigureProps {
  readonly title: string;
  readonly value: string | undefined;
  readonly children: ComponentChildren;
}

function Figure({ title, value = '–', children }: FigureProps): VNode {
  return (
    <div class="panel figure">
      <dt>{title}</dt>
      <dd class="value">{value}</dd>
      <dd class="muted">{children}</dd>
    </div>
  );
}

export function Figures({ status }: { status: GetStatusResponse }): VNode {
  const rates = useNode().samples.at(-1)?.rates;
  const { inventory } = status;
  const held = inventory?.queues.reduce((sum, { bundles }) => sum + bundles, 0);
  const share = inventory ? inventory.usedBytes / inventory.quotaBytes : 0;
  const perSecond = (value: number | undefined): string =>
    value === undefined ? 'not measured yet' : bundleRate(value).replace('/', ' bundles/');
  return (
    <dl class="figures">
      <Figure title="Receiving" value={rates && byteRate(rates.bytesIn)}>
        {perSecond(rates?.bundlesIn)}
      </Figure>
      <Figure title="Sending" value={rates && byteRate(rates.bytesOut)}>
        {perSecond(rates?.bundlesOut)}
      </Figure>
      <Figure title="Bundles held" value={held === undefined ? undefined : count(held)}>
        {inventory ? `${count(inventory.inCustody)} in custody` : 'the store does not answer'}
      </Figure>
      <Figure title="Storage" value={inventory && formatBytes(inventory.usedBytes)}>
        {inventory && (
          <span class="row">
            <Meter share={share} tone={share > NEARLY_FULL ? 'warn' : 'info'} />
            of {formatBytes(inventory.quotaBytes)}
          </span>
        )}
      </Figure>
      <Figure title="Refused since start" value={count(total(status, 'bundles.refused'))}>
        <a href={href('security')}>Why</a> ·{' '}
        <a href={href('events', { show: 'dropped' })}>
          {count(total(status, 'bundles.deleted'))} deleted
        </a>
      </Figure>
    </dl>
  );
}
