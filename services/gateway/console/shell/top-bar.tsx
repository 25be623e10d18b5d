import { plural } from '@caravan/wording';
import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { dateAndTime, useNow } from '../clock.js';
import { useNode, type NodeView } from '../node.js';
import { Badge, type Tone } from '../parts/marks.js';
import { href } from '../route.js';

function stateOf({ data, error }: NodeView['status']): [string, Tone] {
  if (error) return ['No answer', 'bad'];
  if (data === undefined) return ['Asking', 'plain'];
  return data.ready ? ['Ready', 'good'] : ['Not ready', 'bad'];
}

function Clock(): VNode {
  return <span class="clock">{dateAndTime(useNow())} UTC</span>;
}

export function TopBar({ title }: { title: string }): VNode {
  const { identity, status } = useNode();
  const [state, tone] = stateOf(status);
  const alarms = status.data?.alarms.length ?? 0;
  useEffect(() => {
    document.title = `${title} · ${identity.node} · Caravan`;
  }, [title, identity.node]);
  return (
    <header class="top-bar">
      <span class="node">{identity.node}</span>
      <span role="status" class="row">
        <Badge tone={tone}>{state}</Badge>
        {alarms > 0 && (
          <a href={href('')}>
            <Badge tone="warn">{plural(alarms, 'alarm')}</Badge>
          </a>
        )}
      </span>
      <Clock />
    </header>
  );
}
