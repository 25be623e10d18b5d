// The link service and the real custody service on a real nats-server. The test plays security,
// which passes everything unless told otherwise, and routing.
import { createBundle, decodeBundle, encodeToBytes, nodeOf, payloadOf } from '@caravan/bundle';
import { start as startCla } from '@caravan/cla';
import {
  Admitted,
  CustodyServiceDefinition,
  NextHop,
  Origin,
  OriginKind,
  Outcome,
  RoutingServiceDefinition,
  SecurityServiceDefinition,
  Verdict,
} from '@caravan/contracts';
import { start as startCustody } from '@caravan/custody';
import { afterAll, beforeAll } from 'vitest';
import { startNats, startService, testConfig, waitFor } from '../harness/index.js';

let sequence = 0;

/** The bytes of a bundle for ipn:2.1. */
export function bundle(payload, options = {}) {
  const fields = {
    format: 'bp7',
    source: 'ipn:1.1',
    destination: 'ipn:2.1',
    lifetimeMs: 3_600_000,
  };
  const fresh = { createdAtMs: Date.now(), sequence: ++sequence, payload: Buffer.from(payload) };
  return Buffer.from(encodeToBytes(createBundle({ ...fields, ...fresh, ...options })));
}

export const payloadIn = (bytes) => Buffer.from(payloadOf(decodeBundle(bytes)));
export const textsOf = (bundles) => bundles.map((bytes) => payloadIn(bytes).toString());
export const numbered = (count, size = 0) =>
  Array.from({ length: count }, (_, at) => String(at).padEnd(size, '.'));

class Rig {
  /** What cla has had stored, and every request to do so. */
  admitted = [];
  requests = [];
  sealRequests = [];
  verdict = () => Verdict.STORED;
  seal = (bytes) => ({ parts: [bytes], resumable: true });
  replacesPayloads = undefined;
  /** Undefined makes routing fail. */
  schedule = [];
  replicas = [];

  async open(nats, settings, namespace) {
    this.config = testConfig(nats, { bus: { namespace }, ...settings });
    this.others = await startService('security', this.config);
    const { bus, blobs } = this.others.context;
    this.blobs = blobs;
    this.custody = bus.caller(CustodyServiceDefinition);
    bus.serve(RoutingServiceDefinition, {
      route: ({ queries }) => ({
        decisions: queries.map(({ destination }) => {
          const hops = [NextHop.create({ node: nodeOf(destination) })];
          return { hops, fragmentBytes: 0, stable: false };
        }),
      }),
      schedule: () => ({ neighbours: [...this.schedule] }),
    });
    bus.serve(SecurityServiceDefinition, {
      admit: (request) => this.admit(request),
      seal: (request) => {
        this.sealRequests.push(request);
        const sealed = request.bundles.map((bytes) => ({ parts: [], ...this.seal(bytes) }));
        return { sealed, untouchedFormats: [] };
      },
    });
    await bus.connection.flush();
    this.store = await startService('custody', this.config, startCustody);
    await waitFor('custody', () => this.custody.inventory({}));
    return this;
  }

  async admit(request) {
    this.requests.push(request);
    const outcomes = [];
    for (const parts of request.bundles) {
      const payload = parts.payload ? [await this.blobs.readAll(parts.payload)] : [];
      const bytes = Buffer.concat([parts.head, ...payload, parts.tail]);
      const verdict = await this.verdict(bytes);
      if (verdict === Verdict.STORED) this.admitted.push(bytes);
      outcomes.push(Outcome.create({ verdict }));
    }
    return { outcomes, replacesPayloads: this.replacesPayloads };
  }

  async start() {
    const replica = await startService('cla', this.config, startCla);
    this.replicas.push(replica);
    return replica;
  }

  links() {
    return this.replicas.flatMap(({ context }) =>
      context.signal.aborted ? [] : context.describeLinks(),
    );
  }

  link(state) {
    return waitFor(`a link to be ${state}`, () =>
      this.links().find((link) => link.state === state),
    );
  }

  get url() {
    return this.links().find(({ state }) => state === 'listening').url;
  }

  get port() {
    return Number(new URL(this.url).port);
  }

  tally(name, labels = {}) {
    const matches = (tally) =>
      Object.entries(labels).every(([key, value]) => tally.labels[key] === value);
    const all = this.replicas.flatMap(({ context }) => context.tallies.list());
    return all
      .filter((tally) => tally.name === name && matches(tally))
      .reduce((sum, { value }) => sum + value, 0);
  }

  /** Stores bundles, as if an application had sent them. A large payload becomes a blob. */
  async enqueue(bundles, service = undefined) {
    const admitted = [];
    for (const bytes of bundles)
      admitted.push(Admitted.create({ bundle: await this.cut(bytes), service }));
    const origin = Origin.create({ kind: OriginKind.APPLICATION });
    await this.custody.receive({ origin, admitted, refused: [], spentBlobs: [] });
  }

  async cut(bytes) {
    const data = payloadOf(decodeBundle(bytes));
    if (data.length < 300_000) return { head: bytes };
    const writer = this.blobs.writer();
    await writer.write(data);
    const start = data.byteOffset - bytes.byteOffset;
    const [head, tail] = [bytes.subarray(0, start), bytes.subarray(start + data.length)];
    return { head, payload: await writer.finish(), tail };
  }

  async held() {
    const { queues } = await this.custody.inventory({});
    return queues.reduce((sum, { bundles }) => sum + bundles, 0);
  }

  emptied() {
    return waitFor('the store to be empty', async () => (await this.held()) === 0);
  }

  received(count) {
    return waitFor(`${count} bundles`, () => this.admitted.length >= count && this.admitted);
  }

  plan(neighbour, ...windows) {
    const outbound = windows.map((window) => ({ bytesPerSecond: 0, lightTimeMs: 0, ...window }));
    this.schedule = [{ neighbour, outbound, inbound: [] }];
    this.others.context.bus.announce('routes-changed');
  }

  async close() {
    await Promise.all(this.replicas.map((replica) => replica.stop()));
    await this.store.crash();
    await this.others.crash();
  }
}

/** Gives a function that makes a node. Its link service starts after `prepare`. */
export function useRigs() {
  const rigs = [];
  let nats;
  beforeAll(async () => void (nats = await startNats()));
  afterAll(() => Promise.all(rigs.map((rig) => rig.close())));
  return async (settings = {}, prepare = async () => undefined) => {
    const rig = new Rig();
    await rig.open(nats, settings, `links${rigs.push(rig)}`);
    await prepare(rig);
    await rig.start();
    return rig;
  };
}
