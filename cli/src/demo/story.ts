import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { keysApi, operatorApi, type Sent } from '@caravan/client';
import type { BundleEvent, GetStatusResponse } from '@caravan/contracts';
import { pause } from '@caravan/platform';
import {
  describeEvent,
  describeProtection,
  describeWait,
  formatBytes,
  formatDuration,
  plural,
} from '@caravan/wording';
import { describeHeld, heldBundles } from '../bundles/held.js';
import { NegativeAnswer } from '../exit.js';
import { print } from '../terminal/output.js';
import { paint, printable } from '../terminal/text.js';
import type { Mission } from './mission.js';
import type { DemoNode } from './node.js';

const DESTINATION = 'ipn:3.1';
const PATIENCE_MS = 60_000;
const POLL_MS = 50;
const FILE = 'commands.txt';
const COMMAND_COUNT = 2000;

const sha256 = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

function commandLoad(): string {
  const line = (_: unknown, at: number): string =>
    `T+${at * 30}s POINT AZ ${(at * 7) % 360} EL ${(at * 3) % 90}; EXPOSE ${(at % 9) + 1}s\n`;
  return Array.from({ length: COMMAND_COUNT }, line).join('');
}

/** Tells what the nodes report, and fails as soon as a report is not what it should be. */
export class Story {
  private chapters = 0;

  constructor(
    private readonly mission: Mission,
    private readonly signal: AbortSignal,
  ) {}

  async tell(): Promise<void> {
    const { mission } = this;
    print(paint('bold', 'control centre ---- ground station - - - spacecraft'));
    print(paint('dim', 'ipn:1.0             ipn:2.0              ipn:3.0'));
    await this.startNodes();
    const sent = await this.sendFile();
    await this.showRelay(sent);
    await this.deliver(sent);
    await this.tamper();
    const intact = await readFile(join(mission.folder, FILE));
    print(`\n${paint('green', `${FILE} arrived intact`)} (${formatBytes(intact.length)}).`);
  }

  private async startNodes(): Promise<void> {
    this.chapter('Start three nodes, each with its own bus, store and PKCS#11 token');
    await this.mission.start();
    const [statuses] = await Promise.all([
      Promise.all(this.mission.nodes.map((node) => this.status(node, ({ ready }) => ready))),
      this.mission.pairEnds(),
    ]);
    for (const [at, node] of this.mission.nodes.entries()) {
      const { replicas = [], busVersion } = statuses[at] ?? {};
      this.report(node, `${plural(replicas.length, 'service')} ready on NATS ${busVersion}`);
    }
    await this.showKeys(this.mission.control, 'signing');
    await this.showKeys(this.mission.craft, 'decryption');
  }

  private async showKeys(node: DemoNode, name: string): Promise<void> {
    const { keys } = await keysApi(node.client.connection).listKeys();
    const own = keys.find((key) => key.name === name);
    this.check(own !== undefined, `${node.name} has a ${name} key`);
    this.report(node, `made its ${name} key in its token, and paired with the other end`);
  }

  private async sendFile(): Promise<Sent> {
    const { control, folder } = this.mission;
    this.chapter(`The control centre sends ${FILE}, signed and encrypted`);
    await writeFile(join(folder, FILE), commandLoad());
    const sent = await this.send();
    this.report(control, `stored ${formatBytes(sent.payloadBytes)} as ${sent.id}`);
    await this.event(control, sent, 'forwarded');
    return sent;
  }

  private async showRelay(sent: Sent): Promise<void> {
    const { station, craft } = this.mission;
    this.chapter('The link to the spacecraft is down, so the ground station keeps it');
    await this.event(station, sent, 'received');
    const held = await this.until('the station holds the bundle', async () => {
      const found = heldBundles(station.client.connection, { id: sent.id }, { withBlocks: true });
      for await (const bundle of found) return bundle;
    });
    const { links } = await this.status(station);
    const state = links.find(({ neighbour }) => neighbour === craft.id)?.state;
    this.check(state !== undefined && state !== 'up', 'the link to the spacecraft is down');
    this.check(held.protection?.hopAuthenticated, 'the first hop was authenticated');
    this.report(station, `authenticated the hop from ${held.neighbour}`);
    this.report(
      station,
      `waits for ${describeWait(held)}, which is ${state === 'down' ? state : `down (${state})`}`,
    );

    const blocks = describeHeld(held)?.blocks ?? [];
    const payload = blocks.find(({ kind }) => kind === 'payload');
    this.check(payload?.encrypted && !held.protection?.encrypted, 'the station holds ciphertext');
    this.report(station, 'holds only ciphertext:');
    for (const { kind, length, encrypted, security } of blocks) {
      if (kind !== 'payload' && security === undefined) continue;
      const what = security ? [security.suite, security.summary].filter(Boolean).join(', ') : '';
      const text = what || `${formatBytes(length)}, ${encrypted ? 'encrypted' : 'in clear'}`;
      print(paint('dim', `${' '.repeat(14)}${kind.padEnd(8)} ${printable(text)}`));
    }
  }

  private async deliver(sent: Sent): Promise<void> {
    const { station, craft, radio, folder } = this.mission;
    this.chapter('The pass begins');
    await radio.open();
    const forwarded = await this.event(station, sent, 'forwarded');
    await this.event(craft, sent, 'received');
    const original = sha256(await readFile(join(folder, FILE)));
    const options = { endpoint: DESTINATION, count: 1, signal: this.signal };
    for await (const delivery of await craft.client.subscribe(options)) {
      const digest = sha256(await delivery.bytes());
      await delivery.acknowledge();
      const waited = formatDuration(forwarded.atMs - sent.createdAtMs);
      this.report(craft, `delivered to ${delivery.destination}, ${waited} after it was sent`);
      this.report(craft, describeProtection(delivery));
      const { signers, encrypted, hopAuthenticated } = delivery;
      this.check(
        signers.length > 0 && encrypted && hopAuthenticated,
        'it was protected all the way',
      );
      this.check(digest === original, 'the file is as it was sent');
      this.report(craft, `SHA-256 ${digest.slice(0, 16)}..., the same as the file's`);
    }
    this.signal.throwIfAborted();
  }

  private async tamper(): Promise<void> {
    const { control, craft, radio } = this.mission;
    this.chapter('It is sent again, and someone flips one bit on the radio link');
    radio.flipBitAfter(COMMAND_COUNT * 10);
    const sent = await this.send();
    this.report(control, `stored ${formatBytes(sent.payloadBytes)} as ${sent.id}`);
    await this.event(craft, sent, 'refused');
    const { inventory } = await this.status(craft);
    this.check(
      inventory?.queues.every(({ bundles }) => bundles === 0),
      'nothing of it was kept',
    );
    const record = await this.until('the refusal is in the audit log', async () => {
      const audit = operatorApi(craft.client.connection);
      return (await audit.readAudit({ kinds: ['security-failure'] })).records[0];
    });
    this.report(craft, `kept none of it; audit record ${record.number} names ${record.actor}`);
  }

  private send(): Promise<Sent> {
    const { control, folder } = this.mission;
    const open = (): AsyncIterable<Uint8Array> => createReadStream(join(folder, FILE));
    return control.client.send({ destination: DESTINATION }, open);
  }

  private status(
    node: DemoNode,
    wanted: (status: GetStatusResponse) => boolean = () => true,
  ): Promise<GetStatusResponse> {
    return this.until(`${node.name} is ready`, async () => {
      const status = await operatorApi(node.client.connection).getStatus();
      return wanted(status) ? status : undefined;
    });
  }

  /** Waits until a node reports an event of the bundle, and shows it. */
  private async event(node: DemoNode, { id }: Sent, kind: string): Promise<BundleEvent> {
    const event = await this.until(`${node.name} has ${kind} the bundle`, async () => {
      const events = await node.client.trace({ id });
      return events.find((each) => [kind, 'refused', 'deleted'].includes(each.kind));
    });
    this.report(node, describeEvent(event));
    this.check(event.kind === kind, `${node.name} has ${kind} the bundle`);
    return event;
  }

  private async until<T>(what: string, probe: () => Promise<T | undefined>): Promise<T> {
    const giveUpAt = performance.now() + PATIENCE_MS;
    for (;;) {
      this.signal.throwIfAborted();
      const found = await probe();
      if (found !== undefined) return found;
      this.check(performance.now() < giveUpAt, what);
      await pause(POLL_MS, this.signal);
    }
  }

  private check(holds: boolean | undefined, what: string): void {
    if (!holds) throw new NegativeAnswer(`the demo failed: no report shows that ${what}`);
  }

  private chapter(title: string): void {
    this.signal.throwIfAborted();
    print(`\n${paint('bold', `${++this.chapters}. ${title}`)}`);
  }

  private report({ name }: DemoNode, text: string): void {
    print(`   ${paint('cyan', name.padEnd(8))} ${printable(text)}`);
  }
}
