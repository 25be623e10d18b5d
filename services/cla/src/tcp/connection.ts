import type { Socket } from 'node:net';
import { EidError, isNullEid, nodeOf, parseEid, type NodeId } from '@caravan/bundle';
import type { LinkState } from '@caravan/contracts';
import { ownIdFor, type LinkUrl } from '@caravan/platform';
import {
  StcpSession,
  TcpclSession,
  type Closure,
  type EndReason,
  type SessionEvents,
  type StreamSession,
  type Terms,
} from '@caravan/tcpcl';
import type { Cla } from '../cla.js';
import { originOf } from '../inbound/intake.js';
import { Receiver } from '../inbound/receiver.js';
import { ACCEPTED_RANK, receiveLimitOf, tlsModeOf } from '../link.js';
import type { Dispatch } from '../outbound/dispatch.js';
import { Pipe } from './pipe.js';
import { Sender } from './sender.js';
import { handshake } from './tls.js';

const SEGMENT_BYTES = 1024 * 1024;
const WINDOW = { bytes: 16 * 1024 * 1024, bundles: 8192 };
/** How long the transfers under way have to finish once a session is to end. */
const ENDING_MS = 5000;

/** Whom this node called, and how. */
export interface Call {
  readonly neighbour: NodeId;
  readonly rank: number;
  readonly version: 3 | 4;
}

function claimedNode(text: string): NodeId | undefined {
  try {
    const eid = parseEid(text);
    return isNullEid(eid) ? undefined : nodeOf(eid);
  } catch (error) {
    if (error instanceof EidError) return undefined;
    throw error;
  }
}

/** One TCP connection, dialled or accepted, which carries bundles in both directions. */
export class Connection {
  /** Resolves when the session is over. */
  readonly closed: Promise<Closure>;
  /** When a bundle last arrived, or else the connection. */
  activeAtMs = performance.now();
  private readonly pipe: Pipe;
  private receiver: Receiver | undefined;
  /** The node IDs in the peer's certificate, once TLS is up. */
  private certified: readonly NodeId[] | undefined;
  private withdraw: (() => void) | undefined;

  constructor(
    private readonly cla: Cla,
    private readonly dispatch: Dispatch,
    socket: Socket,
    private readonly url: LinkUrl,
    readonly state: LinkState,
    private readonly call?: Call,
  ) {
    let resolve: (closure: Closure) => void;
    this.closed = new Promise((settle) => (resolve = settle));
    const session = this.newSession({
      established: (terms) => this.begin(terms),
      transferStarted: (arrival) => this.receiver?.started(arrival),
      transferData: (bytes) => {
        this.activeAtMs = this.pipe.heardAtMs;
        this.receiver?.data(bytes);
      },
      transferEnded: () => this.receiver?.ended(),
      transferBroken: (refusal) => this.receiver?.broken(refusal),
      closed: (closure) => {
        this.withdraw?.();
        this.receiver?.disconnected();
        this.pipe.close();
        resolve(closure);
      },
    });
    this.pipe = new Pipe(socket, session, {
      stallMs: cla.context.config.links.stallTimeout,
      congested: () => this.receiver?.congested ?? false,
      upgrade: async (plain) => {
        const { secure, nodeIds } = await handshake(cla.context.config, plain, call && url.host);
        this.certified = nodeIds;
        return secure;
      },
      upgraded: () => (session as TcpclSession).tlsEstablished(),
    });
    cla.track(this.pipe.gone);
    session.start();
    this.pipe.poke();
  }

  get established(): boolean {
    return this.receiver !== undefined;
  }

  /** An STCP sender would lose the next bundle that it writes, so its keepalives count as activity. */
  get idleSinceMs(): number {
    return Math.max(this.activeAtMs, this.url.scheme === 'stcp' ? this.pipe.heardAtMs : 0);
  }

  /** Lets the transfers under way finish, for a few seconds. */
  end(reason: EndReason, detail: string): void {
    this.withdraw?.();
    this.pipe.session.end(reason, detail);
    // A FIN is all that an STCP receiver can say.
    if (this.url.scheme === 'stcp' && this.call === undefined) this.pipe.halfClose();
    this.pipe.poke();
    const timer = setTimeout(() => this.pipe.destroy(detail), ENDING_MS);
    void this.closed.then(() => clearTimeout(timer));
  }

  private newSession(events: SessionEvents): StreamSession {
    const { url, call } = this;
    const { config } = this.cla.context;
    const limits = {
      keepaliveMs: config.links.keepalive,
      handshakeMs: config.links.handshakeTimeout,
      stallMs: config.links.stallTimeout,
      maxBundleBytes: receiveLimitOf(call ? undefined : url, config),
    };
    if (url.scheme === 'stcp') return new StcpSession({ ...limits, dialled: !!call }, events);
    const options = {
      ...limits,
      dial: call?.version,
      nodeId: (peer: string) => ownIdFor(config, call?.neighbour ?? claimedNode(peer) ?? config.id),
      segmentBytes: url.options.segmentSize ?? SEGMENT_BYTES,
      tls: tlsModeOf(url, config),
      reactive: url.options.reactive ?? false,
      objection: (nodeId: string) => this.objection(claimedNode(nodeId)),
    };
    return new TcpclSession(options, events);
  }

  /** RFC 9174 §4.4.4.3, under the policy that §4.4.5 recommends. */
  private objection(claimed: NodeId | undefined): string | undefined {
    const { certified, call } = this;
    if (certified === undefined) return undefined;
    if (claimed === undefined || !certified.includes(claimed)) {
      const names = certified.join(', ') || 'no node ID (subjectAltName otherName id-on-bundleEID)';
      return `the peer claims to be ${claimed ?? 'nobody'}, but its certificate names ${names}`;
    }
    if (call === undefined || certified.includes(call.neighbour)) return undefined;
    return `the node at this address is ${claimed}, not ${call.neighbour}`;
  }

  private begin(terms: Terms): void {
    const { cla, url, state, call, pipe } = this;
    const proven = this.certified !== undefined;
    const announced = claimedNode(terms.nodeId) ?? call?.neighbour ?? url.options.neighbour;
    const origin = originOf(url, announced ?? '', proven);
    this.receiver = new Receiver(cla, origin, terms, {
      state,
      refusesWhenFull: url.options.whenFull === 'refuse',
      progressed: () => {
        this.activeAtMs = performance.now();
        pipe.poke();
      },
      disconnect: (detail) => pipe.destroy(detail),
    });
    const neighbour = call?.neighbour ?? announced;
    Object.assign(state, { neighbour: neighbour ?? '', proven });
    cla.board.set(state, 'up', announced === neighbour ? '' : `the peer calls itself ${announced}`);
    if (neighbour === undefined || terms.maxBundleBytes === 0) return;
    const sender = new Sender(pipe, cla.context.blobs, terms.acks);
    this.withdraw = this.dispatch.offer({
      neighbour,
      url,
      state,
      proven,
      rank: call?.rank ?? ACCEPTED_RANK + (proven ? 0 : 1),
      reliable: true,
      reactive: terms.reactive,
      maxBundleBytes: Math.min(terms.maxBundleBytes, url.options.maxBundleSize ?? Infinity),
      window: WINDOW,
      expect: ([first]) => sender.fetch(first),
      send: async (transfers, pacer) => {
        await sender.send(transfers, pacer);
        if (!pipe.session.open) this.withdraw?.();
      },
    });
  }
}
