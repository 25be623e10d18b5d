import type { PolicyInForce } from '@caravan/contracts';
import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { call } from '../api.js';
import { dateAndTime } from '../clock.js';
import { Badge } from '../parts/marks.js';
import { Facts, Panel } from '../parts/panel.js';
import { Loaded } from '../parts/states.js';
import { useQuery } from '../query.js';
import type { Route } from '../route.js';

const EVERY_MS = 10_000;

const ORIGINS: Readonly<Record<string, string>> = {
  default: 'The strict default',
  file: 'The configuration',
  applied: 'An operator',
};

/** A rule goes on until the next one starts, or the next section. */
function linesOf(
  { rules }: PolicyInForce,
  lines: readonly string[],
  rule: string | null,
): Set<number> {
  const starts = new Set(rules.map(({ line }) => line));
  const marked = new Set<number>();
  for (let { line } of rules.filter(({ name }) => name === rule)) {
    do marked.add(line++);
    while (!starts.has(line) && /^\s+\S/.test(lines[line - 1] ?? ''));
  }
  return marked;
}

function Text({ policy, rule }: { policy: PolicyInForce; rule: string | null }): VNode {
  const lines = policy.text.trimEnd().split(/\r?\n/);
  const marked = linesOf(policy, lines, rule);
  const box = useRef<HTMLPreElement>(null);
  useEffect(
    () => void box.current?.querySelector('mark')?.scrollIntoView({ block: 'nearest' }),
    [rule],
  );
  return (
    <>
      {rule !== null && rule !== 'default' && marked.size === 0 && (
        <p class="notice warn">
          The policy in force has no rule {rule}. It may have been an earlier policy's.
        </p>
      )}
      <pre class="listing" ref={box}>
        {lines.map((line, at) => {
          const Line = marked.has(at + 1) ? 'mark' : 'span';
          return <Line class={/^\s*#/.test(line) ? 'muted' : undefined}>{`${line}\n`}</Line>;
        })}
      </pre>
    </>
  );
}

function InForce({ policy, rule }: { policy: PolicyInForce; rule: string | null }): VNode {
  const { origin, file, digest, appliedBy, appliedAtMs } = policy;
  return (
    <>
      <Facts
        facts={{
          From: ORIGINS[origin] ?? <Badge tone="bad">insecure: it requires nothing</Badge>,
          File: (origin === 'file' || origin === 'applied') && <span class="id">{file}</span>,
          Applied: appliedBy && `by ${appliedBy}, ${dateAndTime(appliedAtMs)} UTC`,
          'SHA-256': (
            <span class="id" title={digest}>
              {digest.slice(0, 24)}…
            </span>
          ),
        }}
      />
      <Text policy={policy} rule={rule} />
      <p class={rule === 'default' ? 'notice info' : 'panel-foot'}>
        What no rule states comes from the rule "default": every hop is authenticated, by a MAC or
        in bp7 by mutual TLS; end-to-end blocks for this node must verify; what fails is dropped
        with no report.
      </p>
    </>
  );
}

export function PolicyPage({ params }: Pick<Route, 'params'>): VNode {
  const query = useQuery(() => call('showPolicy', {}), [], EVERY_MS);
  return (
    <Panel
      title="The policy in force"
      aside={
        <span>
          Change it with <code>caravan policy apply</code>
        </span>
      }
    >
      <Loaded query={query}>
        {({ policy }) => policy && <InForce policy={policy} rule={params.get('rule')} />}
      </Loaded>
    </Panel>
  );
}
