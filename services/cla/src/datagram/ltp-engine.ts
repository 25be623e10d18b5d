import type { RemoteInfo, Socket } from 'node:dgram';
import { setTimeout as sleep } from 'node:timers/promises';
import { ipnNumbers, type NodeId, type Uint } from '@caravan/bundle';
import type { LinkState } from '@caravan/contracts';
import { DocumentError } from '@caravan/documents';
import { decodeSegment, isFromSender, LtpFormatError, type Segment } from '@caravan/ltp';
import type { Address, Config, LinkUrl } from '@caravan/platform';
import { urlOf } from '../board.js';
import type { Cla } from '../cla.js';
import type { Peer } from '../link.js';
import type { Dispatch } from '../outbound/dispatch.js';
import { LtpRemote } from './ltp-remote.js';
import { DatagramPeer } from './peer.js';
import { bindUdp, resolveHost, sendTo, sourceFor } from './socket.js';

const TICK_MS = 100;
/** The most engines that are not in `peers` and have sessions at once. */
const MAX_STRANGERS = 64;
const STRANGER_LINGER_MS = 10_000;
/** How long a stopping engine waits for the reports that it is owed. */
const DRAIN_MS = 2000;

interface Stranger {
  readonly remote: LtpRemote;
  readonly state: LinkState;
  heardAtMs: number;
  from: Address;
}

function nodeNumber(id: NodeId): number | undefined {
  const numbers = ipnNumbers(id);
  return numbers?.length === 2 && typeof numbers[0] === 'number' ? numbers[0] : undefined;
}

export function localEngineOf(config: Config, listener?: LinkUrl): number {
  const numbers = [config.id, ...config.aliases].map(nodeNumber);
  const choices = [listener?.options.engine, config.links.ltp.engine, ...numbers];
  const engine = choices.find((choice) => choice !== undefined);
  if (engine !== undefined) return engine;
  const message = `LTP needs an engine number, which ${config.id} does not imply; set one`;
  throw new DocumentError('links.ltp.engine', [{ message }]);
}

export function remoteEngineOf({ neighbour, url, rank }: Peer): number {
  const engine = url.options.engine ?? nodeNumber(neighbour);
  if (engine !== undefined) return engine;
  const message = `LTP needs the engine number of ${neighbour}; add ?engine=NUMBER to the URL`;
  throw new DocumentError(`peers[${rank}].url`, [{ message }]);
}

/** One UDP socket's LTP engine. Reports come back to its port, so it also sends from there. */
export class LtpEngine {
  private socket: Socket | undefined;
  private readonly peers = new Map<Uint, { remote: LtpRemote; at: DatagramPeer }>();
  private readonly strangers = new Map<Uint, Stranger>();
  private readonly strangersBudget: { freeBytes: number };
  private readonly localEngine: number;

  constructor(
    private readonly cla: Cla,
    private readonly dispatch: Dispatch,
    private readonly listener?: LinkUrl,
  ) {
    this.localEngine = localEngineOf(cla.context.config, listener);
    this.strangersBudget = { freeBytes: cla.context.config.links.ltp.buffer };
  }

  /** Resolves with the port. */
  async open(at: Address, peers: readonly Peer[]): Promise<number> {
    const socket = await bindUdp(at, (datagram, from) => this.received(datagram, from));
    this.socket = socket;
    const { port, family } = socket.address();
    for (const peer of peers) this.addPeer(peer, family === 'IPv6' ? 6 : 4);
    this.cla.track(this.run(socket));
    return port;
  }

  /** For a node that does not listen: a port of the system's choosing, on loopback if that will do. */
  async openTowards(peer: Peer): Promise<void> {
    const address = await resolveHost(peer.url.host).catch(() => '');
    await this.open(sourceFor(address), [peer]);
  }

  private get remotes(): LtpRemote[] {
    return [...this.peers.values(), ...this.strangers.values()].map(({ remote }) => remote);
  }

  private addPeer(peer: Peer, family: 4 | 6): void {
    const { cla, localEngine, listener } = this;
    const { buffer, maxSessions, maxBlockSize } = cla.context.config.links.ltp;
    const at = new DatagramPeer(cla, peer);
    const remote = new LtpRemote(cla, {
      ...{ neighbour: peer.neighbour, url: peer.url, localEngine, listener, state: at.state },
      budget: { freeBytes: buffer },
      pacer: this.dispatch.pacerFor(peer.neighbour, peer.url),
      send: async (datagram) => {
        if (at.address) at.sent(await sendTo(this.socket as Socket, datagram, at.address));
      },
    });
    this.peers.set(remoteEngineOf(peer), { remote, at });
    const link = {
      reliable: true,
      maxBundleBytes: peer.url.options.maxBundleSize ?? maxBlockSize,
      window: { bytes: buffer, bundles: maxSessions },
      send: remote.send.bind(remote),
    };
    cla.track(at.serve(this.dispatch, link, family));
  }

  private received(datagram: Uint8Array, from: RemoteInfo): void {
    let segment: Segment;
    try {
      segment = decodeSegment(datagram);
    } catch (error) {
      if (!(error instanceof LtpFormatError)) throw error;
      return this.cla.context.tallies.add('link.refused', { link: 'ltp', reason: 'bad-segment' });
    }
    if (isFromSender(segment)) {
      const peer = this.peers.get(segment.originator);
      return (peer?.remote ?? this.stranger(segment.originator, from))?.receive(segment);
    }
    if (segment.originator !== this.localEngine) return;
    // A receiver does not name itself. One whose session has closed here is known only by its host.
    const peers = [...this.peers.values()];
    const owner = peers.find(({ remote }) => remote.span.isSending(segment.session));
    const likely = owner ? [owner] : peers.filter(({ at }) => at.address?.host === from.address);
    for (const { remote } of likely) remote.receive(segment);
  }

  /** An engine that is not in `peers` is answered at the address that it sends from. */
  private stranger(engine: Uint, { address, port }: RemoteInfo): LtpRemote | undefined {
    const { cla, localEngine, listener } = this;
    const heard = { heardAtMs: performance.now(), from: { host: address, port } };
    const known = this.strangers.get(engine);
    if (known) return Object.assign(known, heard).remote;
    if (listener === undefined || this.strangers.size >= MAX_STRANGERS) return undefined;
    const neighbour = `ipn:${engine}.0` as NodeId;
    const state = cla.board.add(neighbour, urlOf('ltp', address, port), 'up');
    const remote = new LtpRemote(cla, {
      ...{ neighbour, url: listener, localEngine, listener, state },
      budget: this.strangersBudget,
      pacer: this.dispatch.pacerFor(neighbour, listener),
      send: async (datagram) => void (await sendTo(this.socket as Socket, datagram, stranger.from)),
    });
    const stranger: Stranger = { remote, state, ...heard };
    this.strangers.set(engine, stranger);
    return remote;
  }

  private tick(): void {
    for (const remote of this.remotes) remote.tick();
    for (const [engine, { remote, state, heardAtMs }] of this.strangers) {
      if (remote.span.sessions > 0 || performance.now() < heardAtMs + STRANGER_LINGER_MS) continue;
      this.strangers.delete(engine);
      this.cla.board.remove(state);
    }
  }

  private async run(socket: Socket): Promise<void> {
    const { context, contacts } = this.cla;
    const unwatch = contacts.watch(() => this.tick());
    for (let drainedMs = 0; drainedMs < DRAIN_MS;) {
      await sleep(TICK_MS);
      this.tick();
      if (!context.signal.aborted) continue;
      if (this.remotes.every(({ span }) => span.sessions === 0)) break;
      drainedMs += TICK_MS;
    }
    for (const remote of this.remotes) remote.span.cancelAll();
    this.tick();
    await sleep(TICK_MS);
    unwatch();
    socket.close();
  }
}
