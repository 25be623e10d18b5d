// The custody service on a real nats-server, with the test playing the services around it.
import {
  bundleId,
  createBundle,
  decodeAdminRecord,
  decodeBundle,
  encodeAdminRecord,
  encodeBundle,
  handlingOf,
  nodeOf,
  payloadOf,
} from '@caravan/bundle';
import {
  Admitted,
  CollectRequest,
  ConfirmRequest,
  CustodyServiceDefinition,
  HistoryRequest,
  ListHeldRequest,
  NextHop,
  Origin,
  OriginKind,
  RecordLabel,
  Refused,
  Registration,
  RoutingServiceDefinition,
  SecurityServiceDefinition,
  SettleRequest,
  TakeRequest,
} from '@caravan/contracts';
import { start } from '@caravan/custody';
import { streamApi } from '@caravan/platform';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { startNats, startService, testConfig, waitFor } from '../harness/index.js';

export const HERE = 'ipn:5.0';
export const UPSTREAM = 'ipn:1.0';
export const DOWNSTREAM = 'ipn:9.0';

let sequence = 0;
let rigs = 0;

export function bundle(options = {}) {
  const { payload = `bundle ${sequence}`, ...rest } = options;
  return createBundle({
    format: 'bp7',
    source: 'ipn:1.1',
    destination: 'ipn:9.1',
    createdAtMs: Date.now(),
    sequence: ++sequence,
    lifetimeMs: 3_600_000,
    payload: typeof payload === 'string' ? Buffer.from(payload) : payload,
    ...rest,
  });
}

export function recordBundle(format, record, options = {}) {
  const payload = encodeAdminRecord(format, record);
  const handling = { administrative: true };
  return bundle({ format, source: DOWNSTREAM, destination: HERE, handling, payload, ...options });
}

export const textOf = (one) => Buffer.from(payloadOf(one)).toString();

export class Rig {
  /** Decides each route query. By default the destination's node is the next hop. */
  route = (query) => {
    const node = nodeOf(query.via || query.destination);
    return { hops: query.excluded.includes(node) ? [] : [{ node }] };
  };
  schedules = [];
  /** What custody has handed to security. */
  originated = [];
  /** Security answers once this has resolved. */
  judging = undefined;

  async open(nats, settings) {
    this.config = testConfig(nats, { id: HERE, bus: { namespace: `rig${++rigs}` }, ...settings });
    this.others = await startService('security', this.config);
    const { bus } = this.others.context;
    this.blobs = this.others.context.blobs;
    this.custody = bus.caller(CustodyServiceDefinition);
    bus.serve(RoutingServiceDefinition, {
      route: ({ queries }) => ({
        decisions: queries.map((query) => {
          const { hops, fragmentBytes = 0, stable = false } = this.route(query);
          return { hops: hops.map((hop) => NextHop.create(hop)), fragmentBytes, stable };
        }),
      }),
      schedule: () => ({ neighbours: this.schedules }),
    });
    bus.serve(SecurityServiceDefinition, {
      originate: async ({ origin, submissions }) => {
        this.originated.push(...submissions.map((one) => ({ origin, ...one })));
        await this.judging;
        const admitted = submissions.map((one) => Admitted.create(one));
        return this.custody.receive({ origin, admitted, refused: [], spentBlobs: [] });
      },
    });
    await bus.connection.flush();
    await this.start();
    return this;
  }

  async start() {
    this.service = await startService('custody', this.config, start);
    await waitFor('custody to hold the store', () => this.custody.inventory({}).catch(() => false));
  }

  async crashAndRestart() {
    await this.service.crash();
    await this.start();
  }

  async close() {
    await this.service.crash();
    await this.others.crash();
  }

  routesChanged() {
    this.others.context.bus.announce('routes-changed');
  }

  async receive(bundles, { origin = {}, refused = [], turn, restIsDone, ...admission } = {}) {
    const { outcomes } = await this.custody.receive(
      {
        origin: Origin.create({ kind: OriginKind.LINK, neighbour: UPSTREAM, ...origin }),
        admitted: bundles.map((one) =>
          Admitted.create({ bundle: encodeBundle(one), ...admission }),
        ),
        refused: refused.map((one) => Refused.create(one)),
        spentBlobs: [],
        ...{ turn, restIsDone },
      },
      30_000,
    );
    return outcomes;
  }

  async take(nextHop = DOWNSTREAM, options = {}) {
    const { bundles } = await this.custody.take(TakeRequest.create({ nextHop, ...options }));
    return bundles.map(({ ticket, bundle: bytes }) => ({ ticket, bundle: decodeBundle(bytes) }));
  }

  settle(sent, { nextHop = DOWNSTREAM, unsent = [] } = {}) {
    const tickets = sent.map(({ ticket }) => ticket);
    return this.custody.settle(SettleRequest.create({ nextHop, sent: tickets, unsent }));
  }

  /** Plays a link: takes and settles until `count` bundles have gone. */
  async forward(count, nextHop = DOWNSTREAM, options = {}) {
    const sent = [];
    await waitFor(`${count} bundles for ${nextHop}`, async () => {
      const taken = await this.take(nextHop, { waitMs: 200, ...options });
      await this.settle(taken, { nextHop });
      return sent.push(...taken.map((one) => one.bundle)) >= count;
    });
    return sent;
  }

  async records(count, nextHop = UPSTREAM, dialect) {
    const sent = await this.forward(count, nextHop);
    return sent
      .filter((one) => handlingOf(one).administrative)
      .map((one) => decodeAdminRecord(one, dialect));
  }

  register(endpoint, settings = {}) {
    return this.custody.register({
      registrations: [Registration.create({ endpoint, ...settings })],
    });
  }

  async collect(endpoint, options = {}) {
    const { deliveries } = await this.custody.collect(
      CollectRequest.create({ endpoint, ...options }),
    );
    return deliveries.map((one) => ({ ...one, bundle: decodeBundle(one.bundle) }));
  }

  confirm(endpoint, deliveries, options = {}) {
    const delivered = deliveries.map(({ ticket }) => ticket);
    return this.custody.confirm(ConfirmRequest.create({ endpoint, delivered, ...options }));
  }

  /** Plays an application: collects and acknowledges until `count` bundles have come. */
  async deliver(count, endpoint, name = '') {
    const delivered = [];
    await waitFor(`${count} deliveries at ${endpoint}`, async () => {
      const some = await this.collect(endpoint, { name, waitMs: 200 });
      await this.confirm(endpoint, some, { name });
      return delivered.push(...some.map((one) => one.bundle)) >= count;
    });
    return delivered;
  }

  async held(filter = {}) {
    const all = [];
    let cursor = '';
    do {
      const page = await this.custody.listHeld(
        ListHeldRequest.create({ filter, cursor, limit: 1000 }),
      );
      all.push(...page.bundles);
      cursor = page.cursor;
    } while (cursor);
    return all;
  }

  async stream(name) {
    const { bus } = this.others.context;
    const { streams } = await streamApi(bus);
    return { streams, ...(await streams.info(bus.names.stream(name))) };
  }

  /** Whether the store has just so many records, and after them a roll. */
  async isTidy(records) {
    const { streams, config, state } = await this.stream('store');
    if (state.messages !== records + 1) return false;
    const last = await streams.getMessage(config.name, { seq: state.last_seq });
    const label = Buffer.from(last?.header.get('Caravan-Label') ?? '', 'base64');
    return RecordLabel.decode(label).rollThrough > 0;
  }

  untilEmpty() {
    return waitFor('nothing to be held', async () => (await this.held()).length === 0);
  }

  async history(of, kinds = []) {
    const id = typeof of === 'string' ? of : bundleId(of);
    return (await this.custody.history(HistoryRequest.create({ id, kinds }))).events;
  }

  /** Waits until the bundle has been deleted, and returns the recorded reason. */
  async deletionOf(one) {
    return (await waitFor('a deletion', async () => (await this.history(one, ['deleted']))[0]))
      .reason;
  }

  alarms() {
    return this.service.context.alarms.list().map(({ name }) => name);
  }
}

/** Call at the top of a test file. Each test opens its own node on the file's server. */
export function useRigs() {
  let nats;
  const open = [];
  beforeAll(async () => void (nats = await startNats()));
  afterEach(() => Promise.all(open.splice(0).map((rig) => rig.close())));
  afterAll(() => nats.stop());
  const openRig = async (settings = {}) => {
    const rig = await new Rig().open(nats, settings);
    open.push(rig);
    return rig;
  };
  return Object.assign(openRig, { nats: () => nats });
}
