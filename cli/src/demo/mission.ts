import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keysApi } from '@caravan/client';
import { reservePort, type Reservation } from '@caravan/platform';
import { stringify } from 'yaml';
import { DemoNode } from './node.js';
import { Radio } from './radio.js';

const COMMANDS = { source: 'ipn:1.0', destination: 'ipn:3.0', administrative: false };

/** The same on all three nodes. What it leaves out is strict: every hop is authenticated. */
const POLICY = {
  protect: [
    { name: 'commands-out', when: { origin: 'local', ...COMMANDS }, sign: true, encrypt: true },
  ],
  accept: [
    { name: 'commands-in', when: { local: true, ...COMMANDS }, signed: true, encrypted: true },
  ],
};

/** A control centre, a ground station and a spacecraft, on loopback. */
export class Mission {
  readonly control: DemoNode;
  readonly station: DemoNode;
  readonly craft: DemoNode;
  private path: Radio | undefined;
  private ports: Reservation[] = [];

  constructor(readonly folder: string) {
    this.control = new DemoNode(folder, 'control', 'ipn:1.0');
    this.station = new DemoNode(folder, 'station', 'ipn:2.0');
    this.craft = new DemoNode(folder, 'craft', 'ipn:3.0');
  }

  get nodes(): DemoNode[] {
    return [this.control, this.station, this.craft];
  }

  get radio(): Radio {
    if (this.path === undefined) throw new Error('the mission has not started');
    return this.path;
  }

  /** The radio stays closed. */
  async start(): Promise<void> {
    const { control, station, craft } = this;
    const reserve = async (): Promise<number> => {
      const reservation = await reservePort('tcp', '127.0.0.1');
      this.ports.push(reservation);
      return reservation.port;
    };
    const [stationPort, radioPort, craftPort] = [await reserve(), await reserve(), await reserve()];
    this.path = new Radio(radioPort, craftPort);
    const url = (port: number): string => `tcpcl://127.0.0.1:${port}`;
    const [groundKey, spaceKey] = [this.writeHopKey('ground-link'), this.writeHopKey('space-link')];
    writeFileSync(join(this.folder, 'policy.yaml'), stringify(POLICY));
    const shared = { format: 'bp6', policy: 'policy.yaml', links: { maxRedialDelay: '250ms' } };

    await Promise.all([
      control.start({
        ...shared,
        peers: [{ id: station.id, url: url(stationPort), key: groundKey }],
        routes: [{ to: craft.id, via: station.id }],
      }),
      station.start({
        ...shared,
        listen: [url(stationPort)],
        peers: [
          { id: control.id, key: groundKey },
          { id: craft.id, url: url(radioPort), key: spaceKey },
        ],
      }),
      craft.start({
        ...shared,
        listen: [url(craftPort)],
        peers: [{ id: station.id, key: spaceKey }],
        routes: [{ to: control.id, via: station.id }],
      }),
    ]);
  }

  /** What `caravan keys generate`, `pair` and `accept` do. No private key leaves its token. */
  async pairEnds(): Promise<void> {
    const control = keysApi(this.control.client.connection);
    const craft = keysApi(this.craft.client.connection);
    const [{ fingerprint }, { card }] = await Promise.all([
      control.generateKey({ name: 'signing', purpose: 'sign' }).then(() => control.getCard()),
      craft.generateKey({ name: 'decryption', purpose: 'encrypt' }).then(() => craft.getCard()),
    ]);
    const { keyPackage } = await control.offerPairing({ card: Buffer.from(card) });
    await craft.acceptPairing({ keyPackage: Buffer.from(keyPackage), fingerprint });
  }

  async stop(): Promise<void> {
    this.path?.close();
    await Promise.all(this.nodes.map((node) => node.stop()));
    await Promise.all(this.ports.splice(0).map((port) => port.release()));
  }

  private writeHopKey(name: string): string {
    const key = { kty: 'oct', k: randomBytes(32).toString('base64url') };
    writeFileSync(join(this.folder, `${name}.jwk`), JSON.stringify(key), { mode: 0o600 });
    return `${name}.jwk`;
  }
}
