import type { HeldBundle, InspectBundleResponse } from '@caravan/contracts';
import { describeProtection, describeWait, formatBytes } from '@caravan/wording';
import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { call } from '../api.js';
import { dateAndTime } from '../clock.js';
import { priorityName, When } from '../parts/marks.js';
import { Facts, Panel } from '../parts/panel.js';
import { Empty, Failure, Loading } from '../parts/states.js';
import { useQuery } from '../query.js';
import { href, type Route } from '../route.js';
import { Blocks } from './blocks.js';
import { Cancel } from './cancel.js';
import { History, useHistory } from './history.js';
import { searchHeld } from './search.js';

const EVERY_MS = 2000;

interface Found {
  readonly held?: HeldBundle;
  readonly inspected?: InspectBundleResponse;
}

async function find(id: string, signal: AbortSignal): Promise<Found> {
  const search = { filter: { id }, limit: 1, cursor: '', withBlocks: true };
  const [held] = (await searchHeld(search, signal)).bundles;
  return { held, inspected: held && (await call('inspectBundle', { blocks: held.blocks })) };
}

function HeldFacts({ id, held }: { id: string; held: HeldBundle }): VNode {
  const from = held.neighbour && `, from ${held.neighbour}`;
  return (
    <Facts
      facts={{
        Source: <span class="id">{held.source}</span>,
        Destination: <span class="id">{held.destination}</span>,
        'Waits for': describeWait(held) + (held.inCustody ? ', in custody' : ''),
        Size: `${formatBytes(held.sizeBytes)} of ${held.format}, ${priorityName(held.priority)}`,
        Received: `${dateAndTime(held.receivedAtMs)} UTC${from}`,
        Expires: <When ms={held.expiresAtMs} />,
        'Routed again if still here': held.retryAtMs > 0 && <When ms={held.retryAtMs} />,
        'Checked on arrival':
          (held.neighbour || held.protection?.hopAuthenticated || held.protection?.signers[0]) &&
          describeProtection(held.protection),
        Fragments: held.id !== id && (
          <a href={href('bundles', { id })}>This is the first that is held; list them all</a>
        ),
      }}
    />
  );
}

function Bundle({ id }: { id: string }): VNode {
  const history = useHistory(id, EVERY_MS);
  const { data, error, reload } = useQuery((signal) => find(id, signal), [id]);
  // The store is searched again only when something has happened to the bundle.
  const latest = history.data && JSON.stringify(history.data.at(-1) ?? null);
  const seen = useRef(latest);
  useEffect(() => {
    if (seen.current !== undefined && seen.current !== latest) reload();
    seen.current = latest;
  }, [latest]);

  return (
    <>
      <p class="id subject">{id}</p>
      <div class="columns">
        <Panel title="In the store">
          {error && <Failure error={error} retry={reload} />}
          {!data && !error && <Loading what="Searching the store" />}
          {data && !data.held && <Empty>The node does not hold this bundle.</Empty>}
          {data?.held && <HeldFacts id={id} held={data.held} />}
          <Cancel id={id} isHeld={!!data?.held} onDone={history.reload} />
        </Panel>
        <Panel title="History">
          <History id={id} query={history} />
        </Panel>
      </div>
      {data?.inspected && (
        <Panel title="Blocks" aside="As stored. A hop's own protection is added when it leaves">
          <Blocks bundle={data.inspected} />
        </Panel>
      )}
    </>
  );
}

export function BundlePage({ params }: Pick<Route, 'params'>): VNode {
  const id = params.get('id');
  if (!id) return <Empty>This address names no bundle.</Empty>;
  return <Bundle key={id} id={id} />;
}
