// A short run of the fault harness, and what else needs three nodes and a cluster.
import { once } from 'node:events';
import { connect as dial, createServer } from 'node:net';
import { BusNames, busOptions, SERVICE_NAMES } from '@caravan/platform';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { beforeAll, describe, expect, test } from 'vitest';
import { Random } from '../fuzz/random.js';
import { waitFor } from '../harness/index.js';
import { ACKNOWLEDGE_BEFORE_WRITE, copyOfBuild } from './builds.js';
import { Checker } from './checker.js';
import { faultsOf, KIND_NAMES, type Fault } from './faults.js';
import { startNetwork, type Network } from './network.js';
import { payloadOf } from './payload.js';
import { scheduleOf, type Round } from './schedule.js';
import { runTrial } from './trial.js';
import { breachesOf } from './verdict.js';
import { Wire } from './wire.js';

const SEED = 1;
const PATIENT = { timeout: 600_000 };

describe('the checker', () => {
  const destination = 'ipn:3.1';

  test('tells what was lost, changed, misdelivered, unprotected and repeated', () => {
    const checker = new Checker(SEED);
    const [sound, halfLost, lost, changed, unanswered] = [0, 1, 2, 3, 4].map(() => ({
      ...checker.offer(destination),
      ...{ destination, secured: true },
    }));
    for (const { number } of [sound, halfLost, lost, changed]) {
      checker.acknowledged(number, `id ${number}`);
    }
    changed.payload[changed.payload.length - 1] ^= 1;
    for (const one of [sound, sound, changed, { ...lost, destination: 'ipn:1.1' }]) {
      checker.arrived('at-most-once', one);
    }
    for (const one of [sound, sound, sound, halfLost, { ...unanswered, secured: false }]) {
      checker.arrived('ordinary', one);
    }
    expect(checker.findings()).toEqual({
      acknowledged: 4,
      lost: ['id 1', 'id 2', 'id 3'],
      corrupt: 2,
      unsecured: 1,
      duplicates: { 'at-most-once': 1, ordinary: 2 },
    });
  });

  test('sees a payload in clear on a link, also one that comes byte by byte', async () => {
    const echo = createServer((socket) => socket.on('error', () => undefined).pipe(socket));
    await once(echo.listen(0, '127.0.0.1'), 'listening');
    const wire = await Wire.to(echo.address().port);
    const socket = dial(wire.port, '127.0.0.1').setNoDelay();
    for (const byte of payloadOf(SEED, 7).subarray(64, 128)) {
      await once((socket.write(Buffer.of(byte)), socket), 'data');
    }
    socket.destroy();
    for (const each of [wire, echo]) each.close();
    expect(wire.inClear).toBe(2);
  });
});

describe('three nodes, two of them on one cluster', () => {
  let network: Network;
  let deck: Fault[];
  beforeAll(async () => {
    network = await startNetwork();
    deck = faultsOf(network, new Random(SEED, 'short run'));
  }, PATIENT.timeout);

  const roundOf = (lastsMs: number, ...names: string[]): Round => ({
    faults: names.flatMap(
      (name) => deck.find(({ kind, what }) => `${kind} ${what}`.startsWith(name)) ?? [],
    ),
    ...{ leadMs: 0, lastsMs },
  });

  test('a seed decides the faults, and two that overlap are never in one place', () => {
    const plan = (seed: number) =>
      scheduleOf(network, { seed, faults: 200, overlap: 4 }).map(({ faults, ...timing }) => ({
        ...timing,
        faults: faults.map(({ kind, what, place }) => ({ kind, what, place })),
      }));
    expect(plan(5)).toEqual(plan(5));
    expect(plan(5)).not.toEqual(plan(6));
    const places = plan(5).map(({ faults }) => new Set(faults.map(({ place }) => place)).size);
    expect(places.reduce((sum, count) => sum + count)).toBe(200);
  });

  test('lose, corrupt, bare and repeat nothing under every kind of fault', PATIENT, async () => {
    const rounds = [
      roundOf(
        1000,
        'kill-service custody of control',
        'take-token relay',
        'fill-disk craft',
        'reset-link link 1',
        'pause-server server 1',
      ),
      roundOf(
        500,
        'pause-leader of the store of control',
        'kill-server the server of craft',
        'step-clock craft',
        'silence-link link 2',
        'pause-service cla of relay',
        'drain-service gateway of control',
      ),
      roundOf(200, 'kill-leader of the store of relay', 'kill-node craft'),
    ];
    const struck = new Set(rounds.flatMap(({ faults }) => faults.map(({ kind }) => kind)));
    expect(KIND_NAMES.filter((kind) => !struck.has(kind))).toEqual(
      network.disks ? [] : ['fill-disk'],
    );

    const outcome = await runTrial(network, { seed: SEED, bundles: 600, rounds });
    expect(breachesOf(outcome)).toEqual([]);
    expect(outcome.acknowledged).toBeGreaterThanOrEqual(600);
    await waitFor('one owner of each link', () =>
      network.wires.every((wire) => wire.connections === 1),
    );
  });

  test('lose nothing in a rolling restart, in which every process drains', PATIENT, async () => {
    const { control } = network;
    const logged = control.log.length;
    const restart = (replica: number): Round => ({
      faults: SERVICE_NAMES.map((service) => ({
        ...{ kind: 'drain-service', what: service, place: service },
        aim: () => () => control.drain(control.node.pidOf(service, replica)),
      })),
      ...{ leadMs: 0, lastsMs: 0 },
    });
    const outcome = await runTrial(network, {
      seed: SEED,
      bundles: 200,
      rounds: [0, 1].map(restart),
    });
    expect(breachesOf(outcome)).toEqual([]);
    const log = control.log.slice(logged);
    expect(log.match(/ended [^;]*/g)).toEqual(Array(12).fill('ended with status 0'));
    expect(log).not.toContain('stopping with work under way');
  });

  test.each(SERVICE_NAMES)("%s of one node finds none of the other's data", async (service) => {
    const [own, other] = [network.relay, network.control].map(({ node }) => node.config);
    const [ours, theirs] = [new BusNames(own), new BusNames(other)];
    const connection = await connect(busOptions(own, service));
    const { streams } = await jetstreamManager(connection, { checkAPI: false });
    const visible = await streams.names().next();
    expect(visible.filter((name) => !name.includes(ours.namespace))).toEqual([]);
    expect(visible.includes(ours.stream('store'))).toBe(service === 'custody');
    await expect(streams.info(theirs.stream('store'))).rejects.toThrow('not found');
    const overhearing = connection.subscribe(theirs.method('CustodyService', '*'));
    expect(String(await overhearing.closed)).toMatch(/permissions violation/i);
    await connection.close();
  });

  test('fail the check with a build that acknowledges before it writes', PATIENT, async () => {
    await network.craft.node.kill();
    await network.craft.start(copyOfBuild(ACKNOWLEDGE_BEFORE_WRITE));
    const rounds = [roundOf(0, 'kill-node craft')];
    const outcome = await runTrial(network, { seed: SEED, bundles: 100, rounds, custody: false });
    expect(breachesOf(outcome)).toEqual([expect.stringMatching(/^\d+ lost, such as bp/)]);
  });
});
