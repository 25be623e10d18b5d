// One TCPCL connection of the source or of a sink.
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { TcpclSession, type Arrival, type Departed } from '@caravan/tcpcl';
import { endpoint } from './scenario.js';

const SEGMENT_BYTES = 1024 * 1024;
const PATIENCE_MS = 60_000;

const scratch = Buffer.allocUnsafe(2 * SEGMENT_BYTES);

const lengthOf = (pieces: readonly Uint8Array[]): number =>
  pieces.reduce((sum, { length }) => sum + length, 0);

function joined(pieces: readonly Uint8Array[]): Uint8Array {
  let length = 0;
  for (const piece of pieces) {
    scratch.set(piece, length);
    length += piece.length;
  }
  return scratch.subarray(0, length);
}

/** The bytes are good only until it returns. */
export type Receive = (bundle: Uint8Array, link: Link) => void;

/** Acknowledges whatever comes at once, and writes once for each turn of the event loop. */
export class Link {
  /** Resolves with whether a session came about. */
  readonly established: Promise<boolean>;
  private readonly session: TcpclSession;
  private flushDue = false;

  constructor(
    private readonly socket: Socket,
    node: number,
    dial: 3 | 4 | undefined,
    receive: Receive,
  ) {
    let pieces: Uint8Array[] = [];
    let arrival: Arrival;
    let settle: (established: boolean) => void;
    this.established = new Promise((resolve) => (settle = resolve));
    const options = {
      ...{ dial, nodeId: () => endpoint(node), tls: 'off' as const, reactive: false },
      ...{ maxBundleBytes: scratch.length, segmentBytes: SEGMENT_BYTES },
      ...{ keepaliveMs: 0, handshakeMs: PATIENCE_MS, stallMs: PATIENCE_MS },
    } as const;
    this.session = new TcpclSession(options, {
      established: () => settle(true),
      transferStarted: (started) => void ([arrival, pieces] = [started, []]),
      transferData: (bytes) => void pieces.push(bytes),
      transferEnded: () => {
        arrival.answer('accepted');
        receive(pieces.length === 1 ? pieces[0]! : joined(pieces), this);
      },
      transferBroken: () => undefined,
      closed: () => (settle(false), socket.destroy()),
    });
    socket.setNoDelay(true).on('error', () => undefined);
    socket.on('close', () => this.session.disconnected('the connection was closed'));
    socket.on('data', (bytes) => (this.session.receive(bytes), this.flushSoon()));
    this.session.start();
    this.flushSoon();
  }

  static async dial(
    port: number,
    node: number,
    version: 3 | 4,
    receive: Receive,
  ): Promise<Link | undefined> {
    const link = new Link(connect(port, '127.0.0.1'), node, version, receive);
    return (await link.established) ? link : undefined;
  }

  get open(): boolean {
    return this.session.open;
  }

  send(pieces: readonly Uint8Array[], departed: Departed): void {
    if (!this.open) return departed('broken', 0);
    this.session.beginTransfer(lengthOf(pieces), departed);
    for (const piece of pieces) this.session.write(piece);
    this.flushSoon();
  }

  close(): void {
    this.socket.destroy();
  }

  private flushSoon(): void {
    if (this.flushDue) return;
    this.flushDue = true;
    setImmediate(() => {
      this.flushDue = false;
      this.socket.cork();
      for (const piece of this.session.takeOutput()) this.socket.write(piece);
      this.socket.uncork();
    });
  }
}

/** A next hop. It keeps its port while it is closed. */
export class Sink {
  private readonly links = new Set<Link>();
  private server: Server | undefined;

  constructor(
    readonly port: number,
    private readonly node: number,
    private readonly receive: Receive,
  ) {}

  get connected(): boolean {
    return [...this.links].some((link) => link.open);
  }

  async listen(): Promise<void> {
    this.server ??= createServer((socket) => {
      this.links.add(new Link(socket, this.node, undefined, this.receive));
    }).listen(this.port, '127.0.0.1');
    if (!this.server.listening) await once(this.server, 'listening');
  }

  close(): void {
    this.server?.close();
    this.server = undefined;
    for (const link of this.links) link.close();
    this.links.clear();
  }
}
