// Small things that stand in a cell or a line.
import { formatDuration, fromNow } from '@caravan/wording';
import type { ComponentChildren, VNode } from 'preact';
import { dateAndTime, nowMs } from '../clock.js';
import { href } from '../route.js';

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export const percent = (share: number): string => `${Math.min(1, Math.max(0, share)) * 100}%`;

export function Meter({ share, tone = 'info' }: { share: number; tone?: Tone }): VNode {
  return (
    <span class={`meter ${tone}`} aria-hidden="true">
      {share > 0 && <span style={{ width: percent(share) }} />}
    </span>
  );
}

/** An endpoint ID, or another name that may be long and may be a peer's. */
export function Name({ children }: { children: string }): VNode {
  if (children === '') return <span class="muted">–</span>;
  return (
    <span class="name" title={children}>
      {children}
    </span>
  );
}

export function BundleLink({ id }: { id: string }): VNode {
  if (!id.includes(',')) return <span class="muted">{id || '–'}</span>;
  return (
    <a class="name wide" title={id} href={href('bundle', { id })}>
      {id}
    </a>
  );
}

export function When({ ms }: { ms: number }): VNode {
  const time = dateAndTime(ms);
  return time === 'never' ? <>never</> : <span title={`${time} UTC`}>{fromNow(ms, nowMs())}</span>;
}

export const since = (ms: number): string => formatDuration(Math.max(0, nowMs() - ms));

export const count = (value: number): string => value.toLocaleString('en');

export const PRIORITY_NAMES: Readonly<Record<number, string>> = {
  0: 'bulk',
  64: 'normal',
  127: 'expedited',
};

export const priorityName = (priority: number): string =>
  PRIORITY_NAMES[priority] ?? `priority ${priority}`;
