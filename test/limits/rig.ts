// A whole node between neighbours that the test plays, and a view of what its store has on disk.
import { busOptions, BusNames } from '@caravan/platform';
import { CaravanClient, operatorApi } from '@caravan/client';
import { createBundle, encodeToBytes } from '@caravan/bundle';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { waitFor, type TestNode } from '../harness/index.js';
import { dial } from '../links/peer.js';

let sequence = 0;

export function bundle(source: string, destination: string, payload, options = {}) {
  return createBundle({
    ...{ format: 'bp7', source, destination, lifetimeMs: 3_600_000 },
    ...{ createdAtMs: Date.now(), sequence: ++sequence },
    payload: typeof payload === 'number' ? Buffer.alloc(payload, 'x') : Buffer.from(payload),
    ...options,
  });
}

export const bytes = (...made: Parameters<typeof bundle>) => encodeToBytes(bundle(...made));

export async function watch(node: TestNode) {
  const config = node.config;
  const bus = await connect(busOptions(config, 'custody'));
  const { streams } = await jetstreamManager(bus);
  const client = new CaravanClient(node.access);
  const operator = operatorApi(client.connection);
  const stream = async (name: string) => streams.info(new BusNames(config).stream(name));
  const alarms = async () => (await operator.getStatus()).alarms.map(({ name }) => name);
  return {
    client,
    operator,
    streams,
    stream,
    alarms,
    alarm: (name: string) => waitFor(name, async () => (await alarms()).includes(name)),
    blobBytes: async () => (await stream('blobs')).state.bytes,
    dialAs: (id: string, listener = 0) =>
      dial(Number(new URL(node.record.listen[listener]!).port), id),
    /** Resolves when no bundle or chunk is left, and of the records only the roll. */
    emptied: () =>
      waitFor('an empty store', async () => {
        const [records, chunks] = await Promise.all([stream('store'), stream('blobs')]);
        return records.state.messages <= 1 && chunks.state.messages === 0;
      }),
    async close() {
      client.close();
      await bus.close();
    },
  };
}
