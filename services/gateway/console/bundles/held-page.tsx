import type { HeldBundle, HeldFilter, ListBundlesResponse } from '@caravan/contracts';
import { describeWait, formatBytes, HOLDINGS } from '@caravan/wording';
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { submitted } from '../parts/form.js';
import { BundleLink, count, Name, priorityName, since, When } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Failure, Loading } from '../parts/states.js';
import { Table, type Column } from '../parts/table.js';
import { useQuery } from '../query.js';
import { go, type Route } from '../route.js';
import { searchHeld } from './search.js';

const PAGE = 50;

const FIELDS = [
  ['id', 'Bundle ID', 'bp7,ipn:1.0,851064296072.4'],
  ['source', 'Source', 'ipn:1.*'],
  ['destination', 'Destination', 'dtn://probe/*'],
  ['waitsFor', 'Next hop or endpoint', 'ipn:3.0'],
] as const;

const COLUMNS: readonly Column<HeldBundle>[] = [
  { title: 'Bundle', cell: ({ id }) => <BundleLink id={id} /> },
  { title: 'Destination', cell: ({ destination }) => <Name>{destination}</Name> },
  { title: 'Waits for', kind: 'text', cell: describeWait },
  { title: 'Priority', cell: ({ priority }) => priorityName(priority) },
  { title: 'Size', kind: 'number', cell: ({ sizeBytes }) => formatBytes(sizeBytes) },
  { title: 'Held for', kind: 'number', cell: ({ receivedAtMs }) => since(receivedAtMs) },
  { title: 'Expires', kind: 'number', cell: ({ expiresAtMs }) => <When ms={expiresAtMs} /> },
];

function filterIn(params: URLSearchParams): Partial<HeldFilter> {
  const [, holding] =
    Object.entries(HOLDINGS).find(([name]) => name === params.get('holding')) ?? [];
  const texts = FIELDS.map(([name]) => [name, params.get(name)?.trim() || undefined] as const);
  return { ...Object.fromEntries(texts), holding };
}

function Results({ filter }: { filter: Partial<HeldFilter> }): VNode {
  const [cursors, setCursors] = useState(['']);
  const [soFar, setSoFar] = useState<ListBundlesResponse | undefined>(undefined);
  const stop = useRef(new AbortController());
  const { data, error, reload } = useQuery(
    (signal) => {
      const stopped = (stop.current = new AbortController());
      signal.addEventListener('abort', () => stopped.abort());
      setSoFar(undefined);
      return searchHeld({ filter, limit: PAGE, cursor: cursors.at(-1)! }, stopped.signal, setSoFar);
    },
    [cursors],
  );
  const { bundles = [], cursor = '', searched = 0, searchable = 0 } = data ?? soFar ?? {};
  const progress = `${count(searched)} of ${count(searchable)} bundles searched`;
  const isSearching = data === undefined && error === undefined;
  const isFiltered = Object.values(filter).some(Boolean);
  const none = isFiltered ? 'No held bundle matches.' : 'Nothing is held.';
  const empty = cursor
    ? 'None was found before the search was stopped. Next goes on with it.'
    : cursors.length > 1
      ? 'There are no more.'
      : none;
  const [hasEarlier, hasLater] = [cursors.length > 1, !!data?.cursor];
  return (
    <>
      {error && <Failure error={error} retry={reload} />}
      {(data || bundles.length > 0) && <Table columns={COLUMNS} rows={bundles} empty={empty} />}
      {isSearching && <Loading what="Searching the store" />}
      {(hasEarlier || hasLater || (isSearching && soFar)) && (
        <div class="panel-foot">
          Page {cursors.length}
          {isFiltered && cursor && ` · ${progress}`}
          <span class="end" />
          {isSearching && soFar && <button onClick={() => stop.current.abort()}>Stop</button>}
          <button
            aria-disabled={!hasEarlier}
            onClick={() => hasEarlier && setCursors(cursors.slice(0, -1))}
          >
            Previous
          </button>
          <button
            aria-disabled={!hasLater}
            onClick={() => hasLater && setCursors([...cursors, cursor])}
          >
            Next
          </button>
        </div>
      )}
    </>
  );
}

export function HeldPage({ params }: Pick<Route, 'params'>): VNode {
  const [searches, setSearches] = useState(0);
  const [typed, setTyped] = useState<Record<string, string>>({});
  useLayoutEffect(() => setTyped(Object.fromEntries(params)), [String(params)]);
  const field = (name: string): object => ({
    name,
    value: typed[name] ?? '',
    onInput: ({ currentTarget: { value } }: { currentTarget: { value: string } }) =>
      setTyped((earlier) => ({ ...earlier, [name]: value })),
  });
  function search(event: Event): void {
    const before = location.hash;
    go('bundles', submitted(event));
    if (location.hash === before) setSearches(searches + 1);
  }
  return (
    <Panel title="Held bundles" aside="An endpoint may have * in it">
      <form class="search" role="search" onSubmit={search}>
        {FIELDS.map(([name, label, example]) => (
          <label>
            {label}
            <input {...field(name)} placeholder={example} spellcheck={false} autocomplete="off" />
          </label>
        ))}
        <label>
          Reason
          <select {...field('holding')}>
            <option value="">any</option>
            {Object.keys(HOLDINGS).map((name) => (
              <option>{name}</option>
            ))}
          </select>
        </label>
        <button class="primary">Search</button>
      </form>
      <Results key={`${searches} ${params}`} filter={filterIn(params)} />
    </Panel>
  );
}
