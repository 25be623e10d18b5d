// Every kind of fault: where it can strike, how it is made, and how it is repaired.
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { BusNames, busOptions, SERVICE_NAMES, type ServiceName } from '@caravan/platform';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import type { Random } from '../fuzz/random.js';
import { waitFor, type TestNats } from '../harness/index.js';
import type { Network } from './network.js';
import type { Site } from './site.js';

/** It begins at once. The promise, if any, is for processes that are still starting. */
export type Repair = () => void | Promise<void>;

export interface Fault {
  readonly kind: string;
  readonly what: string;
  /** Two faults that overlap in time have different places. */
  readonly place: string;
  /** Finds what depends on the state of the network, and gives the function that strikes. */
  aim(): Strike | Promise<Strike>;
}

type Strike = () => Repair | Promise<Repair>;
type Draft = Omit<Fault, 'kind'>;
/** Gives every fault of one kind. */
type Kind = (network: Network, random: Random) => Draft[];

const CLOCK_STEPS_S = [-7200, -600, -20, 20, 600, 7200];
const JETSTREAM_OFF = /JetStream out of .*DISABLED|JetStream Shutdown|Critical write error/i;

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}

const freeze = (pid: number): Repair => (signal(pid, 'SIGSTOP'), () => signal(pid, 'SIGCONT'));

/** The supervisor is frozen meanwhile, or it would start another at once. */
function keptDead(site: Site, pid: number): Repair {
  const repair = freeze(site.node.record.pid);
  signal(pid, 'SIGKILL');
  return repair;
}

/** Of custody the replica that holds the store, of cla the one with the newest link. */
function busyReplica(site: Site, service: ServiceName, otherwise: number): number {
  const pids = site.node.record.processes.filter((one) => one.service === service).map(pidOf);
  const busy = site.node
    .logs()
    .findLast(({ msg, pid }) => /^(holding the store|link up)$/.test(msg) && pids.includes(+pid!));
  return busy ? Number(busy.pid) : pids[otherwise % pids.length];
}
const pidOf = ({ pid }: { pid: number }): number => pid;

const onServices =
  (strike: (site: Site, pid: number) => Repair): Kind =>
  ({ sites }, random) =>
    sites.flatMap((site) =>
      SERVICE_NAMES.map((service) => {
        const replica = random.below(2);
        const aim = (): Strike => {
          const pid = busyReplica(site, service, replica);
          return () => strike(site, pid);
        };
        return { what: `${service} of ${site.name}`, place: site.name, aim };
      }),
    );

async function storeLeader({ node: { config } }: Site): Promise<number> {
  const connection = await connect(busOptions(config, 'custody'));
  try {
    const { streams } = await jetstreamManager(connection, { checkAPI: false });
    const stream = new BusNames(config).stream('store');
    const leader = await waitFor(
      'a leader',
      async () => (await streams.info(stream)).cluster?.leader,
    );
    return Number(leader.at(-1));
  } finally {
    await connection.close();
  }
}

const killServer = async (server: TestNats): Promise<Repair> => (
  await server.stop(),
  () => server.start()
);
const pauseServer = (server: TestNats): Repair => (server.pause(), () => server.resume());
type ServerStrike = typeof killServer | typeof pauseServer;

const onServers =
  (strike: ServerStrike, strikeOwn: (site: Site, pid: number) => Repair): Kind =>
  ({ servers, craft }) => [
    ...servers.map((server, at) => ({
      ...{ what: `server ${at}`, place: 'cluster' },
      aim: () => () => strike(server),
    })),
    {
      ...{ what: 'the server of craft', place: 'craft' },
      aim: () => () => strikeOwn(craft, craft.node.pidOf('nats')),
    },
  ];

const onLeaders =
  (strike: ServerStrike): Kind =>
  ({ servers, relay, control }) =>
    [relay, control].map((site) => ({
      ...{ what: `of the store of ${site.name}`, place: 'cluster' },
      async aim() {
        const leader = servers[await storeLeader(site)];
        return () => strike(leader);
      },
    }));

const onSites =
  (strike: (site: Site) => Repair | Promise<Repair>): Kind =>
  ({ sites }) =>
    sites.map((site) => ({ what: site.name, place: site.name, aim: () => () => strike(site) }));

const onWires =
  (how: 'reset' | 'silent'): Kind =>
  ({ wires }, random) =>
    wires.map((wire, at) => {
      const afterBytes = 1 + random.below(20_000);
      const strike = (): Repair => (wire.cut(how, afterBytes), () => wire.mend());
      return { what: `link ${at + 1}`, place: `link ${at + 1}`, aim: () => strike };
    });

function takeToken({ node }: Site): Repair {
  const objects = join(node.data, 'token/objects');
  renameSync(objects, `${objects}.away`);
  return () => renameSync(`${objects}.away`, objects);
}

const stepClock: Kind = ({ sites }, random) =>
  sites.map(({ name, clock }) => {
    const seconds = random.pick(CLOCK_STEPS_S);
    const strike = (): Repair => (clock.setOffset(seconds * 1000), () => clock.setOffset(0));
    return { what: `${name} by ${seconds} s`, place: `clock of ${name}`, aim: () => strike };
  });

const fillDisk: Kind = ({ disks, servers: [server] }) => {
  if (disks === undefined) return [];
  // A server whose JetStream has shut itself off fails its health check, and is restarted for it.
  const underServer = (): Repair => {
    const makeRoom = disks.server.fill();
    return () => (makeRoom(), JETSTREAM_OFF.test(server.log) ? server.restart() : undefined);
  };
  return [
    { what: 'craft', place: 'craft', aim: () => () => disks.craft.fill() },
    { what: 'server 0', place: 'cluster', aim: () => underServer },
  ];
};

const KINDS: Readonly<Record<string, Kind>> = {
  'kill-service': onServices(keptDead),
  'pause-service': onServices((_, pid) => freeze(pid)),
  'drain-service': onServices((site, pid) => site.drain(pid)),
  'kill-server': onServers(killServer, keptDead),
  'pause-server': onServers(pauseServer, (_, pid) => freeze(pid)),
  'kill-leader': onLeaders(killServer),
  'pause-leader': onLeaders(pauseServer),
  'kill-node': onSites(async (site) => (await site.node.kill(), () => site.start())),
  'reset-link': onWires('reset'),
  'silence-link': onWires('silent'),
  'take-token': onSites(takeToken),
  'step-clock': stepClock,
  'fill-disk': fillDisk,
};

export const KIND_NAMES = Object.keys(KINDS);

/** Every fault of these kinds that can strike this network. */
export function faultsOf(network: Network, random: Random, kinds = KIND_NAMES): Fault[] {
  return kinds.flatMap((kind) => KINDS[kind](network, random).map((one) => ({ ...one, kind })));
}
