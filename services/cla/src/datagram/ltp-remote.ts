import { randomInt } from 'node:crypto';
import type { NodeId } from '@caravan/bundle';
import type { LinkState } from '@caravan/contracts';
import { Span, type Budget, type LinkCues, type Segment } from '@caravan/ltp';
import type { LinkUrl } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { Intake, originOf } from '../inbound/intake.js';
import type { Transfer } from '../link.js';
import type { Pacer } from '../outbound/pacer.js';
import { readWhole, resultOfReadError } from '../outbound/payloads.js';
import { admitBlock } from './ltp-blocks.js';

/** RFC 7116 §3.3. */
const BUNDLE_PROTOCOL_SERVICE = 1;
/** It crosses Ethernet and the usual tunnels unfragmented. */
const SEGMENT_BYTES = 1400;

export interface RemoteOptions {
  readonly neighbour: NodeId;
  readonly localEngine: number;
  /** The peer's URL, or for an engine that is not configured the listener's. */
  readonly url: LinkUrl;
  readonly listener: LinkUrl | undefined;
  readonly state: LinkState;
  readonly budget: Budget;
  readonly pacer: Pacer;
  readonly send: (datagram: Uint8Array) => Promise<void>;
}

/** Runs the span to one remote engine: its contacts, its rate, and its bundles in and out. */
export class LtpRemote {
  readonly span: Span;
  private lightTimeMs: number;
  private transmitting = false;
  private onCaughtUp: (() => void)[] = [];
  private lastHopeMs = performance.now();

  constructor(
    private readonly cla: Cla,
    private readonly options: RemoteOptions,
  ) {
    const { neighbour, localEngine, url, listener, state, budget } = options;
    const { ltp, maxBundleSize } = cla.context.config.links;
    const intake = new Intake(cla, { origin: originOf(listener ?? url, neighbour, false), state });
    const settings = {
      localEngine,
      clientService: BUNDLE_PROTOCOL_SERVICE,
      segmentBytes: url.options.segmentSize ?? SEGMENT_BYTES,
      marginMs: ltp.margin,
      retries: ltp.retries,
      maxSessions: ltp.maxSessions,
      maxBlockBytes: listener?.options.maxBundleSize ?? Math.min(ltp.maxBlockSize, maxBundleSize),
      random: (limit: number) => randomInt(1, limit + 1),
    };
    this.lightTimeMs = url.options.lightTime ?? 0;
    this.span = new Span(settings, budget, {
      accepting: () => !intake.saturated && !cla.context.signal.aborted,
      deliver: (block) => admitBlock(cla, intake, block, () => this.transmit()),
    });
    this.tick();
  }

  receive(segment: Segment): void {
    this.span.receive(segment);
    this.transmit();
  }

  tick(): void {
    const { contacts } = this.cla;
    const { neighbour } = this.options;
    const nowMs = performance.now();
    const coming = contacts.next(neighbour, 'outbound') ?? contacts.next(neighbour, 'inbound');
    if (coming) {
      this.lightTimeMs = coming.lightTimeMs || (this.options.url.options.lightTime ?? 0);
      this.lastHopeMs = nowMs;
    }
    this.span.tick(nowMs, this.cues());
    // With no contact left the sessions cannot finish, and their bundles need another route.
    if (nowMs - this.lastHopeMs > this.span.roundTripMs) this.span.cancelAll();
    this.transmit();
  }

  /** One bundle to a block: green if it asks for best effort, and red otherwise. */
  async send(transfers: readonly Transfer[]): Promise<void> {
    const { context } = this.cla;
    for (const transfer of transfers) {
      const block = await readWhole(context.blobs, transfer).catch(resultOfReadError);
      if (typeof block === 'string') {
        transfer.done(block, 0);
        continue;
      }
      this.span.transmit(block, transfer.bestEffort ? 0 : block.length, (result) => {
        if (result.completed) return transfer.done('accepted', 0);
        context.tallies.add('link.ltp.cancelled', { reason: result.reason });
        transfer.done(result.byPeer ? 'retransmit' : 'broken', 0);
      });
      if (transfer.bytes.payload) await this.caughtUp();
    }
    await this.caughtUp();
  }

  /** Sends what waits, at the link's rate. */
  transmit(): void {
    if (this.transmitting) return;
    this.transmitting = true;
    void this.transmitAll();
  }

  private caughtUp(): Promise<void> {
    return new Promise((resolve) => {
      this.onCaughtUp.push(resolve);
      this.transmit();
    });
  }

  private async transmitAll(): Promise<void> {
    const { pacer, send } = this.options;
    pacer.refresh();
    for (let datagram; (datagram = this.span.next(performance.now()));) {
      await send(datagram);
      if (pacer.spend(datagram.length)) await pacer.rest();
    }
    this.transmitting = false;
    if (!this.span.backlogged) for (const resolve of this.onCaughtUp.splice(0)) resolve();
  }

  /** Where the plan has contacts in one direction only, acknowledgements use the same times. */
  private cues(): LinkCues {
    const { contacts } = this.cla;
    const { neighbour } = this.options;
    const isOpen = (direction: 'outbound' | 'inbound'): boolean =>
      contacts.next(neighbour, direction)
        ? contacts.current(neighbour, direction) !== undefined
        : contacts.inContact(neighbour);
    const { lightTimeMs } = this;
    return { lightTimeMs, transmitting: isOpen('outbound'), remoteTransmitting: isOpen('inbound') };
  }
}
