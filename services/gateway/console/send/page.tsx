import { Verdict, type IdentifyResponse } from '@caravan/contracts';
import type { VNode } from 'preact';
import { call } from '../api.js';
import { nowMs } from '../clock.js';
import { useNode } from '../node.js';
import { submitted } from '../parts/form.js';
import { PRIORITY_NAMES } from '../parts/marks.js';
import { Panel } from '../parts/panel.js';
import { Empty, Failure, Loading } from '../parts/states.js';
import { useAction } from '../query.js';
import { Journey, type Sent } from './journey.js';

const FORMATS = ['bp7', 'bp6', 'bp7-draft00', 'bp4'];
const LIFETIMES_MS = {
  '10 minutes': 600_000,
  '1 hour': 3_600_000,
  '1 day': 86_400_000,
  '7 days': 604_800_000,
};
const REPORTS = ['received', 'forwarded', 'delivered', 'deleted'];
const WAIT_MS = 10_000;

const echoOf = (node: string): string =>
  node.startsWith('ipn:') ? node.replace(/\d+$/, '2047') : `${node}/echo`;

async function send(fields: Record<string, string>, { node }: IdentifyResponse): Promise<Sent> {
  const destination = fields.destination?.trim() ?? '';
  // An echo does not answer another, so no answer is left waiting here for an application.
  const isForEcho = /^ipn:.*\.2047$|^dtn:\/\/[^/]+\/echo$/.test(destination);
  const source = fields.source?.trim() || (isForEcho ? echoOf(node) : '');
  const [priority, lifetimeMs] = [Number(fields.priority), Number(fields.lifetime)];
  const transmission = {
    destination,
    source,
    format: fields.format,
    priority,
    lifetimeMs,
    reports: REPORTS,
  };
  const payload = new TextEncoder().encode(fields.payload);
  const atMs = nowMs();
  const { results } = await call('send', { parcels: [{ transmission, payload }], waitMs: WAIT_MS });
  const { id = '', outcome } = results[0] ?? {};
  if (outcome?.verdict !== Verdict.STORED) {
    throw new Error(`it was not sent: ${outcome?.detail || outcome?.reason}`);
  }
  return { id, destination, atMs, sizeBytes: payload.length, priority, lifetimeMs };
}

export function SendPage(): VNode {
  const { identity, status } = useNode();
  const { busy, result, error, run } = useAction((fields: Record<string, string>) =>
    send(fields, identity),
  );
  if (identity.role !== 'operator') {
    return (
      <Panel title="A test bundle">
        <Empty>Sending takes the operator role, and this session is a viewer's.</Empty>
      </Panel>
    );
  }
  const neighbours = status.data?.links.map(({ neighbour }) => neighbour).filter(Boolean) ?? [];
  const echoes = [...new Set([...neighbours, identity.node])].map(echoOf);
  return (
    <div class="columns even">
      <Panel title="A test bundle" aside="Policy signs and encrypts it like any other">
        <form class="send" onSubmit={(event) => run(submitted(event))}>
          <label class="half">
            Destination
            <input
              name="destination"
              required
              list="echoes"
              placeholder={echoes[0]}
              spellcheck={false}
              autocomplete="off"
            />
          </label>
          <datalist id="echoes">
            {echoes.map((echo) => (
              <option value={echo} />
            ))}
          </datalist>
          <label class="half">
            Source
            <input name="source" placeholder="this node" spellcheck={false} autocomplete="off" />
          </label>
          <label>
            Format
            <select name="format">
              {[...new Set([identity.format, ...FORMATS])].map((format) => (
                <option>{format}</option>
              ))}
            </select>
          </label>
          <label>
            Priority
            <select name="priority">
              {[64, 127, 0].map((level) => (
                <option value={level}>{PRIORITY_NAMES[level]}</option>
              ))}
            </select>
          </label>
          <label>
            Lifetime
            <select name="lifetime">
              {Object.entries(LIFETIMES_MS).map(([words, ms]) => (
                <option value={ms}>{words}</option>
              ))}
            </select>
          </label>
          <label class="whole">
            Payload
            <textarea
              name="payload"
              rows={3}
              maxLength={65_536}
              defaultValue="A test from the console"
            />
          </label>
          <div class="whole row">
            <button class="primary" aria-disabled={busy}>
              Send
            </button>
            <span class="muted">
              An echo, such as {echoes[0]}, needs no application to take it.
            </span>
          </div>
        </form>
      </Panel>
      {result ? (
        <Journey key={result.id} sent={result} />
      ) : (
        <Panel title="Its journey">
          {busy && <Loading what="Sending" />}
          {error && <Failure error={error} />}
          {!busy && !error && (
            <Empty>What happens here, and what other nodes report, is shown as it comes.</Empty>
          )}
        </Panel>
      )}
    </div>
  );
}
