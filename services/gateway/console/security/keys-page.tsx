import type { KeyInfo, RevocationListInfo } from '@caravan/contracts';
import type { VNode } from 'preact';
import { call } from '../api.js';
import { dateAndTime, nowMs } from '../clock.js';
import { Badge, count, Name, When, type Tone } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Loaded } from '../parts/states.js';
import { Table, type Column } from '../parts/table.js';
import { useQuery } from '../query.js';

const EVERY_MS = 10_000;
const SOON_MS = 30 * 86_400_000;

const TONES: Readonly<Record<string, Tone>> = {
  active: 'good',
  pending: 'info',
  'not-yet-valid': 'info',
  expired: 'bad',
  revoked: 'bad',
};

const expiryOf = ({ notAfterMs = Infinity, certificate }: KeyInfo): number =>
  Math.min(notAfterMs, certificate?.notAfterMs ?? Infinity);

function Expiry({ ms }: { ms: number }): VNode {
  if (ms === Infinity) return <span class="muted">never</span>;
  const leftMs = ms - nowMs();
  if (leftMs > SOON_MS) return <>{dateAndTime(ms).slice(0, -9)}</>;
  return (
    <Badge tone={leftMs > 0 ? 'warn' : 'bad'}>
      <When ms={ms} />
    </Badge>
  );
}

function noteOn({
  objection,
  state,
  startsAtMs,
  notBeforeMs,
  retiresAtMs,
  certificate,
}: KeyInfo): string {
  const startMs = startsAtMs ?? notBeforeMs;
  if (objection) return objection;
  if (TONES[state] === 'info' && startMs) return `starts ${dateAndTime(startMs)}`;
  if (state === 'active' && retiresAtMs) return `retires ${dateAndTime(retiresAtMs)}`;
  if (certificate === undefined) return '';
  return certificate.issuer === certificate.subject ? 'self-signed' : `from ${certificate.issuer}`;
}

const KEYS: readonly Column<KeyInfo>[] = [
  { title: 'Key', cell: ({ id }) => <Name>{id}</Name> },
  {
    title: 'State',
    cell: ({ state, objection }) => (
      <Badge tone={objection ? 'bad' : (TONES[state] ?? 'plain')}>{state}</Badge>
    ),
  },
  { title: 'Expires', cell: (key) => <Expiry ms={expiryOf(key)} /> },
  { title: 'Owner', cell: ({ owner }) => <Name>{owner}</Name> },
  { title: 'Purpose', cell: ({ purposes }) => purposes.join(', ') },
  {
    title: 'Type',
    cell: ({ algorithm, kind }) => (kind === 'secret' ? algorithm : `${algorithm} ${kind}`),
  },
  { title: 'Note', kind: 'text', cell: (key) => <span class="muted">{noteOn(key)}</span> },
  { title: 'Fingerprint', cell: ({ fingerprint }) => <Name>{fingerprint}</Name> },
];

const LISTS: readonly Column<RevocationListInfo>[] = [
  { title: 'Issuer', kind: 'text', cell: ({ issuer }) => issuer },
  { title: 'Revoked', kind: 'number', cell: ({ revoked }) => count(revoked) },
  { title: 'Issued', cell: ({ issuedAtMs }) => dateAndTime(issuedAtMs) },
  { title: 'Next update', cell: ({ nextUpdateMs = Infinity }) => <Expiry ms={nextUpdateMs} /> },
];

export function KeysPage(): VNode {
  const query = useQuery(() => call('listKeys', {}), [], EVERY_MS);
  const lists = query.data?.revocationLists ?? [];
  const empty = (
    <>
      The token holds no keys. <code>caravan keys --help</code> shows how to make and pair them.
    </>
  );
  return (
    <>
      <Panel title="Keys, by expiry" aside={query.data?.token}>
        <Loaded query={query}>
          {({ keys }) => (
            <Table
              columns={KEYS}
              rows={keys.toSorted((a, b) => expiryOf(a) - expiryOf(b) || 0)}
              empty={empty}
            />
          )}
        </Loaded>
      </Panel>
      {lists.length > 0 && (
        <Panel title="Revocation lists">
          <Table columns={LISTS} rows={lists} empty="" />
        </Panel>
      )}
    </>
  );
}
