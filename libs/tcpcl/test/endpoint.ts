import { StcpSession, TcpclSession, type StcpOptions, type TcpclOptions } from '../src/index.js';
import type { Arrival, Closure, SessionEvents, Terms } from '../src/index.js';

const TIMES = { keepaliveMs: 15_000, handshakeMs: 10_000, stallMs: 60_000 };

export const hex = (text: string) => Buffer.from(text.replace(/\s/g, ''), 'hex');

/** One end of a connection, which notes all that its session says. */
export class Endpoint {
  readonly session: TcpclSession | StcpSession;
  readonly bundles: Buffer[] = [];
  /** One for each complete bundle. */
  readonly arrivals: Arrival[] = [];
  readonly broken: (string | undefined)[] = [];
  readonly results: string[] = [];
  current?: Arrival;
  terms?: Terms;
  closure?: Closure;
  autoAccept = true;

  constructor(options: Partial<TcpclOptions> | { stcp: Partial<StcpOptions> } = {}) {
    let pieces: Uint8Array[] = [];
    const events: SessionEvents = {
      established: (terms) => (this.terms = terms),
      transferStarted: (arrival) => ([this.current, pieces] = [arrival, []]),
      transferData: (bytes) => pieces.push(bytes),
      transferEnded: () => {
        this.bundles.push(Buffer.concat(pieces));
        this.arrivals.push(this.current!);
        if (this.autoAccept) this.current!.answer('accepted');
      },
      transferBroken: (refusal) => this.broken.push(refusal),
      closed: (closure) => (this.closure = closure),
    };
    const limits = { ...TIMES, maxBundleBytes: 1e7 };
    const tcpcl = {
      nodeId: () => 'ipn:9.0',
      segmentBytes: 1e6,
      tls: 'off',
      reactive: false,
    } as const;
    this.session =
      'stcp' in options
        ? new StcpSession({ ...limits, dialled: false, ...options.stcp }, events)
        : new TcpclSession({ ...limits, ...tcpcl, ...options }, events);
    this.session.start();
  }

  send(bundle: Uint8Array): void {
    this.session.beginTransfer(bundle.length, (result, acked) =>
      this.results.push(result === 'broken' ? `broken after ${acked}` : result),
    );
    this.session.write(bundle);
  }

  receive(bytes: Uint8Array, pieceBytes = Infinity): this {
    for (let at = 0; at < bytes.length; at += pieceBytes) {
      this.session.receive(bytes.subarray(at, at + pieceBytes));
    }
    return this;
  }

  output(): Buffer {
    return Buffer.concat(this.session.takeOutput());
  }

  /** Lets time pass in half seconds, from zero at the first call. */
  wait(ms: number, reading = true): void {
    for (const end = this.nowMs + ms; this.nowMs <= end; this.nowMs += 500) {
      this.session.tick(this.nowMs, reading);
    }
  }

  private nowMs = 0;
}

/** Passes bytes both ways until neither end has more. */
export function exchange(a: Endpoint, b: Endpoint, pieceBytes = Infinity): void {
  for (let moved = true; moved;) {
    const [fromA, fromB] = [a.output(), b.output()];
    b.receive(fromA, pieceBytes);
    a.receive(fromB, pieceBytes);
    moved = fromA.length + fromB.length > 0;
  }
}

export function connected(dial: 3 | 4, active = {}, passive = {}): [Endpoint, Endpoint] {
  const ends: [Endpoint, Endpoint] = [new Endpoint({ dial, ...active }), new Endpoint(passive)];
  exchange(...ends);
  return ends;
}
