import type { Uint } from '@caravan/bundle';
import { Outbox } from './outbox.js';
import { Reception, type Budget, type Delivery } from './reception.js';
import { encodeSegment, isFromSender, type DataSegment, type Segment } from './segment.js';
import type { LinkCues, SpanSettings, Surroundings } from './session.js';
import { Transmission, type TransmissionResult } from './transmission.js';

/** HDTN in its 32-bit mode, and ION, take no larger session numbers. */
const MAX_SESSION_NUMBER = 2 ** 29;
const MAX_REMEMBERED = 20_000;

export interface SpanClient {
  /** While false, segments of new blocks are dropped, and their sender tries again. */
  accepting(): boolean;
  deliver(delivery: Delivery): void;
}

/** An LTP engine's sessions with one remote engine (RFC 5326). It does no I/O and has no clock. */
export class Span {
  private readonly around: Surroundings;
  private readonly transmissions = new Map<Uint, Transmission>();
  private readonly receptions = new Map<Uint, Reception>();
  /** When recent receptions closed. Stragglers must not open them again. */
  private readonly finished = new Map<Uint, number>();
  private nextSession: number;
  private nowMs: number | undefined;

  constructor(
    settings: SpanSettings,
    private readonly budget: Budget,
    private readonly client: SpanClient,
  ) {
    const cues = { lightTimeMs: 0, transmitting: true, remoteTransmitting: true };
    this.around = { settings, outbox: new Outbox(), cues, remoteStoppedAtMs: 0 };
    this.nextSession = settings.random(MAX_SESSION_NUMBER);
  }

  get sessions(): number {
    return this.transmissions.size + this.receptions.size;
  }

  /** Whether some block has not yet been sent once. */
  get backlogged(): boolean {
    return this.around.outbox.hasFresh;
  }

  get roundTripMs(): number {
    return 2 * (this.around.cues.lightTimeMs + this.around.settings.marginMs);
  }

  isSending(session: Uint): boolean {
    return this.transmissions.has(session);
  }

  /** §4.1. The first `redBytes` are sent reliably. Returns what cancels the session (§4.2). */
  transmit(
    block: Uint8Array,
    redBytes: number,
    done: (result: TransmissionResult) => void,
  ): () => void {
    const session = this.nextSession;
    this.nextSession = (session % MAX_SESSION_NUMBER) + 1;
    const id = { originator: this.around.settings.localEngine, session };
    const closed = (): void => void this.transmissions.delete(session);
    const transmission = new Transmission(this.around, id, block, redBytes, done, closed);
    this.transmissions.set(session, transmission);
    return () => transmission.cancel('user-cancelled');
  }

  receive(segment: Segment): void {
    const { originator, session: number } = segment;
    const sessions = isFromSender(segment) ? this.receptions : this.transmissions;
    const { outbox } = this.around;
    switch (segment.type) {
      case 'data':
        return this.receiveData(segment);
      case 'report':
        outbox.answer({ type: 'report-ack', originator, session: number, serial: segment.serial });
        return this.transmissions.get(number)?.receiveReport(segment);
      case 'report-ack':
        return this.receptions.get(number)?.receiveReportAck(segment.serial);
      case 'cancel':
        // HDTN probes the link by cancelling a session that never was.
        outbox.answer({ type: 'cancel-ack', originator, session: number, by: segment.by });
        return sessions.get(number)?.cancelledByPeer(segment.reason);
      case 'cancel-ack':
        return sessions.get(number)?.cancelAcknowledged();
    }
  }

  /** The next datagram, which is taken to leave now. */
  next(nowMs: number): Uint8Array | undefined {
    const segment = this.around.cues.transmitting ? this.around.outbox.next(nowMs) : undefined;
    return segment && encodeSegment(segment);
  }

  /** Runs the timers up to now, and then takes the cues that hold from now on. */
  tick(nowMs: number, cues: LinkCues): void {
    const elapsedMs = nowMs - (this.nowMs ?? nowMs);
    this.nowMs = nowMs;
    for (const session of this.transmissions.values()) session.tick(nowMs, elapsedMs);
    for (const session of this.receptions.values()) session.tick(nowMs, elapsedMs);
    if (this.around.cues.remoteTransmitting) this.around.remoteStoppedAtMs = nowMs;
    this.around.cues = cues;
    // ION numbers its sessions from 1 again when it restarts, so this memory has to be short.
    for (const [session, atMs] of this.finished) {
      if (nowMs - atMs < this.roundTripMs && this.finished.size <= MAX_REMEMBERED) break;
      this.finished.delete(session);
    }
  }

  /** Cancels every session. The cancel segments wait for `next` like any others. */
  cancelAll(): void {
    for (const session of [...this.transmissions.values(), ...this.receptions.values()]) {
      session.cancel('user-cancelled');
    }
  }

  private receiveData(segment: DataSegment): void {
    const { originator, session } = segment;
    let reception = this.receptions.get(session);
    if (reception === undefined) {
      const full = this.receptions.size >= this.around.settings.maxSessions;
      if (full || this.finished.has(session) || !this.client.accepting()) return;
      const deliver = (delivery: Delivery): void => this.client.deliver(delivery);
      reception = new Reception(this.around, { originator, session }, this.budget, deliver, () => {
        this.receptions.delete(session);
        this.finished.set(session, this.nowMs ?? 0);
      });
      this.receptions.set(session, reception);
    }
    const mayOverdraw =
      this.budget.freeBytes <= 0 &&
      this.budget.freeBytes > -2 * this.around.settings.maxBlockBytes &&
      this.receptions.values().next().value === reception;
    reception.receiveData(segment, mayOverdraw);
  }
}
