import type { AuditRecord, VerifyAuditResponse } from '@caravan/contracts';
import { plural } from '@caravan/wording';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../api.js';
import { shortTime } from '../clock.js';
import { Choices, chosenFrom } from '../parts/choices.js';
import { count, Name } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Failure, Loaded, Loading } from '../parts/states.js';
import { Table, type Column } from '../parts/table.js';
import { useAction, useQuery } from '../query.js';
import type { Route } from '../route.js';

const PAGE = 50;
const EVERY_MS = 5000;
const VERIFY_PATIENCE_MS = 600_000;
const KINDS = {
  all: 'All',
  key: 'Keys',
  policy: 'Policy',
  plan: 'Plan',
  access: 'Access',
  'security-failure': 'Failures',
};

const COLUMNS: readonly Column<AuditRecord>[] = [
  { title: 'No.', kind: 'number', cell: ({ number }) => <span class="muted">{number}</span> },
  { title: 'Time, UTC', cell: ({ atMs }) => shortTime(atMs) },
  {
    title: 'What',
    cell: ({ kind, action, count: times }) => (
      <span class={`dotted ${kind === 'security-failure' ? 'bad' : 'info'}`}>
        {kind === 'security-failure' ? action : `${kind}: ${action}`}
        {times > 1 && <span class="muted"> × {count(times)}</span>}
      </span>
    ),
  },
  { title: 'Who', cell: ({ actor }) => <Name>{actor}</Name> },
  { title: 'Subject', cell: ({ subject }) => <Name>{subject}</Name> },
  { title: 'Detail', kind: 'text', cell: ({ detail }) => <span class="muted">{detail}</span> },
];

function Verdict({
  result: { records, problems, anchor },
}: {
  result: VerifyAuditResponse;
}): VNode {
  if (problems.length > 0)
    return <Failure error={new Error(`the chain is broken: ${problems.join('; ')}`)} />;
  return (
    <p class="notice good" role="status">
      <span>
        The chain of {plural(records, 'record')} is intact. Keep its anchor elsewhere:{' '}
        <span class="id">{anchor}</span>
      </span>
    </p>
  );
}

function Records({ kind }: { kind: string }): VNode {
  const [pages, setPages] = useState([0]);
  const before = pages.at(-1);
  const request = { kinds: kind === 'all' ? [] : [kind], before, limit: PAGE };
  const query = useQuery(() => call('readAudit', request), [before], before ? undefined : EVERY_MS);
  const older = query.data?.older ?? 0;
  return (
    <>
      <Loaded query={query}>
        {({ records }) => (
          <Table columns={COLUMNS} rows={records.toReversed()} empty="There are no such records." />
        )}
      </Loaded>
      {(older > 0 || pages.length > 1) && (
        <div class="panel-foot">
          Page {pages.length}
          <span class="end" />
          <button aria-disabled={!before} onClick={() => before && setPages(pages.slice(0, -1))}>
            Newer
          </button>
          <button aria-disabled={!older} onClick={() => older && setPages([...pages, older])}>
            Older
          </button>
        </div>
      )}
    </>
  );
}

export function AuditPage({ params }: Pick<Route, 'params'>): VNode {
  const kind = chosenFrom(KINDS, params.get('kind'), 'all');
  const verify = useAction(() => call('verifyAudit', {}, VERIFY_PATIENCE_MS));
  const aside = (
    <>
      <Choices label="Kind" path="audit" param="kind" choices={KINDS} chosen={kind} />
      <button onClick={() => verify.run()}>Verify the chain</button>
    </>
  );
  return (
    <Panel title="Audit log" aside={aside}>
      {verify.busy && <Loading what="Verifying" />}
      {verify.error && <Failure error={verify.error} />}
      {verify.result && <Verdict result={verify.result} />}
      <Records key={kind} kind={kind} />
    </Panel>
  );
}
