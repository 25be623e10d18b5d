// One relay between a source and its sinks, and the runs that are made over it.
import { setTimeout as sleep } from 'node:timers/promises';
import { decodeBundle, payloadOf, type Bundle } from '@caravan/bundle';
import { CaravanClient, type Subscription } from '@caravan/client';
import type { Departed } from '@caravan/tcpcl';
import { freePort } from '../harness/ports.js';
import { waitFor } from '../harness/wait.js';
import { acceptance, requireAcceptance } from './custody.js';
import type { Keys } from './keys.js';
import { Ledger } from './ledger.js';
import { Link, Sink } from './link.js';
import { NO_RELAY } from './relays/direct.js';
import type { Relay, RelayKind } from './relays/relay.js';
import { endpoint, RELAY_NODE, sinkNode, SOURCE_NODE, type Scenario } from './scenario.js';
import { percentile, type Run } from './statistics.js';
import { Traffic } from './traffic.js';
import { cpuMicroseconds, peakMegabytes } from './usage.js';

/** After a run, one bundle in so many is verified and decrypted. */
const OPEN_EVERY = { small: 499, large: 31 };
const IDLE_PAUSE_MS = 20;
/** For the relay to see that a link has gone, and to finish what it does after a run. */
const SETTLE_MS = 300;

export class Track {
  relay!: Relay;
  private traffic!: Traffic;
  private source!: Link;
  private client: CaravanClient | undefined;
  private subscription: Subscription | undefined;
  private readonly sinks: Sink[] = [];
  private readonly ledger = new Ledger();
  private samples: Bundle[] = [];
  private unacknowledged = 0;
  private signalled = 0;

  constructor(
    private readonly kind: RelayKind,
    private readonly scenario: Scenario,
  ) {}

  async start(keys: Keys): Promise<void> {
    const { scenario, sinks, ledger } = this;
    this.traffic = await Traffic.create(scenario, keys);
    for (let at = 0; at < scenario.neighbours; at++) {
      sinks.push(new Sink(await freePort(), sinkNode(at), this.guarded(this.arrived)));
    }
    await Promise.all(sinks.map((sink) => sink.listen()));
    this.relay = await this.kind.start(
      scenario,
      sinks.map(({ port }) => port),
      keys,
    );
    const signal = this.guarded((bytes) => {
      if (!scenario.custody) return;
      requireAcceptance(bytes);
      this.signalled++;
      ledger.progressed();
    });
    this.source = await waitFor('a session with the relay', () =>
      Link.dial(this.relay.port, SOURCE_NODE, scenario.tcpcl, signal),
    );
    if (scenario.pattern === 'send' || scenario.pattern === 'receive') {
      this.client = new CaravanClient(this.relay.api!);
    }
    if (scenario.pattern === 'receive') this.receiveAll().catch(ledger.fail);
  }

  /** Lasts about that long, unless the scenario has a count. */
  async run(durationMs: number): Promise<Run> {
    const { ledger, relay, scenario } = this;
    if (scenario.pattern === 'stored') {
      this.sinks.forEach((sink) => sink.close());
      await sleep(SETTLE_MS);
    }
    ledger.startRun();
    const before = {
      cpu: Object.values(relay.processes).map(cpuMicroseconds),
      own: process.cpuUsage(),
    };
    const sentBefore = ledger.sent;
    const elapsedMs = await (scenario.pattern === 'stored'
      ? this.storeAndDrain()
      : scenario.pattern === 'idle'
        ? this.oneAtATime(durationMs)
        : this.flow(durationMs));
    const own = process.cpuUsage(before.own);
    await sleep(SETTLE_MS);
    const bundles = ledger.sent - sentBefore;
    const cpuUs = Object.entries(relay.processes).map(
      ([name, pid], at) => [name, (cpuMicroseconds(pid) - before.cpu[at]!) / bundles] as const,
    );
    for (const sample of this.samples.splice(0)) await this.traffic.open(sample);
    await ledger.until(() => true);
    if (ledger.repeated > 0)
      console.error(`${this.kind.name} sent ${ledger.repeated} bundles twice`);
    const latenciesMs = Float64Array.from(ledger.latenciesMs).sort();
    return {
      perSecond: (bundles * 1000) / elapsedMs,
      p50Ms: percentile(latenciesMs, 50),
      p90Ms: percentile(latenciesMs, 90),
      p99Ms: percentile(latenciesMs, 99),
      cpuUs: cpuUs.reduce((sum, [, used]) => sum + used, 0),
      cpuUsByProcess: Object.fromEntries(cpuUs),
      endsCpuUs: (own.user + own.system) / bundles,
      peakMegabytes: peakMegabytes(relay.processes),
    };
  }

  async stop(): Promise<void> {
    await this.subscription?.close();
    this.client?.close();
    this.source?.close();
    this.sinks.forEach((sink) => sink.close());
    await this.relay?.stop();
  }

  private async flow(durationMs: number): Promise<number> {
    const { ledger, scenario } = this;
    const startMs = performance.now();
    await ledger.until(() => {
      if (performance.now() - startMs >= durationMs) return true;
      while (ledger.underWay < scenario.window) this.sendOne();
      return false;
    });
    await ledger.until(() => this.isSettled);
    return performance.now() - startMs;
  }

  /** The time to store and the time to drain, without the wait for the relay to dial again. */
  private async storeAndDrain(): Promise<number> {
    const { ledger, scenario } = this;
    const startMs = performance.now();
    await ledger.until(() => {
      while (ledger.underWay < scenario.count && this.unacknowledged < scenario.window)
        this.sendOne();
      return this.unacknowledged === 0;
    });
    const storingMs = performance.now() - startMs;
    await Promise.all(this.sinks.map((sink) => sink.listen()));
    await ledger.until(() => this.isSettled);
    return storingMs + performance.now() - ledger.firstArrivalAtMs!;
  }

  private async oneAtATime(durationMs: number): Promise<number> {
    const startMs = performance.now();
    while (performance.now() - startMs < durationMs) {
      this.sendOne();
      await this.ledger.until(() => this.isSettled);
      await sleep(IDLE_PAUSE_MS);
    }
    return performance.now() - startMs;
  }

  private get isSettled(): boolean {
    const { underWay, sent } = this.ledger;
    const signalled = !this.scenario.custody || this.signalled === sent;
    return underWay === 0 && this.unacknowledged === 0 && signalled;
  }

  private sendOne(): void {
    const sequence = this.ledger.depart();
    this.unacknowledged++;
    if (this.scenario.pattern !== 'send') {
      return this.source.send(this.traffic.bundle(sequence), this.departed);
    }
    // The node chooses the sequence number, so the ledger's own goes ahead of the payload.
    const payload = Buffer.from(this.traffic.payload);
    payload.writeUInt32BE(sequence);
    const options = { source: endpoint(RELAY_NODE, 1), destination: endpoint(sinkNode(0), 1) };
    this.client!.send(options, payload).then(() => this.departed('accepted', 0), this.ledger.fail);
  }

  private readonly departed: Departed = (result) => {
    this.unacknowledged--;
    if (result === 'accepted') this.ledger.progressed();
    else this.ledger.fail(new Error(`a transfer to the relay ended as: ${result}`));
  };

  private readonly arrived = (bytes: Uint8Array, link: Link): void => {
    const { traffic, ledger, scenario } = this;
    const bundle = decodeBundle(bytes);
    if (scenario.pattern === 'send') {
      const payload = Buffer.from(payloadOf(bundle) as Uint8Array);
      if (traffic.payload.compare(payload, 4, undefined, 4))
        throw new Error('a payload arrived changed');
      return ledger.arrive(payload.readUInt32BE());
    }
    // Without a relay nothing is added, and the bundle is all that can be checked.
    if (this.kind !== NO_RELAY || scenario.security === 'none' || scenario.security === 'bab') {
      traffic.check(bundle);
      const every = OPEN_EVERY[scenario.payloadBytes > 100_000 ? 'large' : 'small'];
      if (scenario.security !== 'none' && ledger.latenciesMs.length % every === 0) {
        this.samples.push(decodeBundle(Buffer.from(bytes)));
      }
    }
    if (scenario.custody) link.send([acceptance(bundle)], () => undefined);
    ledger.arrive(Number(bundle.primary.sequence));
  };

  private async receiveAll(): Promise<void> {
    const { ledger, traffic } = this;
    const options = { endpoint: endpoint(RELAY_NODE, 1), window: this.scenario.window };
    this.subscription = await this.client!.subscribe(options);
    for await (const delivery of this.subscription) {
      if (!traffic.payload.equals(await delivery.bytes()))
        throw new Error('a payload arrived changed');
      const sequence = Number(delivery.id.slice(delivery.id.lastIndexOf('.') + 1));
      delivery
        .acknowledge()
        .then(() => ledger.arrive(sequence))
        .catch(ledger.fail);
    }
  }

  private guarded(receive: (bytes: Uint8Array, link: Link) => void): typeof receive {
    return (bytes, link) => {
      try {
        receive(bytes, link);
      } catch (error) {
        this.ledger.fail(error);
      }
    };
  }
}
