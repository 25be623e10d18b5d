import { decodeSegment, Span } from '../src/index.js';
import type {
  Delivery,
  LinkCues,
  Segment,
  SpanSettings,
  TransmissionResult,
} from '../src/index.js';

/** A seeded generator of numbers in [0, 1). */
export function seeded(seed: number): () => number {
  let state = seed >>> 0;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export const pattern = (length: number, seed = 1) => {
  const random = seeded(seed);
  return Buffer.from(Array.from({ length }, () => Math.floor(random() * 256)));
};

/** One engine, which notes what it is given. */
export class Engine {
  span!: Span;
  readonly deliveries: Delivery[] = [];
  readonly results: TransmissionResult[] = [];
  readonly budget = { freeBytes: 1e8 };
  storesAtOnce = true;

  constructor(
    private readonly localEngine: number,
    private readonly settings: Partial<SpanSettings> = {},
  ) {
    this.restart();
  }

  restart(): void {
    const random = seeded(this.localEngine + this.starts++ * 1000);
    const settings = {
      ...{ localEngine: this.localEngine, clientService: 1, segmentBytes: 1048, marginMs: 2000 },
      ...{ retries: 20, maxSessions: 1000, maxBlockBytes: 1e7, ...this.settings },
      random: (limit: number) => 1 + Math.floor(random() * limit),
    };
    this.span = new Span(settings, this.budget, {
      accepting: () => true,
      deliver: (delivery) => {
        this.deliveries.push(delivery);
        if (this.storesAtOnce) delivery.stored();
      },
    });
  }

  get blocks(): Buffer[] {
    return this.deliveries.map(({ bytes }) => Buffer.from(bytes));
  }

  send(block: Uint8Array, redBytes = block.length): () => void {
    return this.span.transmit(block, redBytes, (result) => this.results.push(result));
  }

  /** All that it has to send now. */
  drain(nowMs = 0): Segment[] {
    const segments: Segment[] = [];
    for (let datagram; (datagram = this.span.next(nowMs));) segments.push(decodeSegment(datagram));
    return segments;
  }

  private starts = 0;
}

/** Two engines, a link between them, and a fake clock. */
export class Channel {
  nowMs = 0;
  lightTimeMs = 0;
  stepMs = 500;
  /** Whether the link from each engine is in contact. */
  open = { a: true, b: true };
  loses: (segment: Segment) => boolean = () => false;
  extraDelayMs = () => 0;
  readonly sent: Segment[] = [];
  readonly a: Engine;
  readonly b: Engine;
  private flying: { atMs: number; to: Engine; segment: Segment }[] = [];

  constructor(settings: Partial<SpanSettings> = {}) {
    [this.a, this.b] = [new Engine(1, settings), new Engine(2, settings)];
  }

  run(ms: number): void {
    for (const endMs = this.nowMs + ms; this.nowMs < endMs; this.nowMs += this.stepMs) {
      const due = this.flying.filter(({ atMs }) => atMs <= this.nowMs);
      this.flying = this.flying.filter(({ atMs }) => atMs > this.nowMs);
      for (const { to, segment } of due.sort((x, y) => x.atMs - y.atMs)) to.span.receive(segment);
      this.step(this.a, this.b, this.open.a, this.open.b);
      this.step(this.b, this.a, this.open.b, this.open.a);
    }
  }

  count(type: Segment['type']): number {
    return this.sent.filter((segment) => segment.type === type).length;
  }

  private step(from: Engine, to: Engine, transmitting: boolean, remoteTransmitting: boolean): void {
    const cues: LinkCues = { lightTimeMs: this.lightTimeMs, transmitting, remoteTransmitting };
    from.span.tick(this.nowMs, cues);
    for (const segment of from.drain(this.nowMs)) {
      this.sent.push(segment);
      const atMs = this.nowMs + this.lightTimeMs + this.extraDelayMs();
      if (!this.loses(segment)) this.flying.push({ atMs, to, segment });
    }
  }
}
