import type { Uint } from '@caravan/bundle';
import type { Outbox, Source } from './outbox.js';
import type { CancelReason, Role, Segment, SessionId } from './segment.js';

export interface SpanSettings {
  readonly localEngine: Uint;
  readonly clientService: number;
  /** The largest datagram to send. */
  readonly segmentBytes: number;
  /** The "additional anticipated latency" of RFC 5326 §6.5, at each end. */
  readonly marginMs: number;
  /** The most repeats of one checkpoint, report or cancellation. */
  readonly retries: number;
  /** The most reception sessions. */
  readonly maxSessions: number;
  readonly maxBlockBytes: number;
  /** A random whole number from 1 to `limit`. */
  readonly random: (limit: number) => number;
}

/** The link state cues of RFC 5326 §5. */
export interface LinkCues {
  readonly lightTimeMs: number;
  readonly transmitting: boolean;
  readonly remoteTransmitting: boolean;
}

/** What the sessions of a span share. */
export interface Surroundings {
  readonly settings: SpanSettings;
  readonly outbox: Outbox;
  cues: LinkCues;
  /** When the remote engine last stopped transmitting. */
  remoteStoppedAtMs: number;
}

/** ION takes serial numbers of 32 bits, so they start low enough to stay there. */
const MAX_FIRST_SERIAL = 2 ** 14 - 1;
/** No checkpoint or report has this serial number. */
const CANCELLATION = 0;

/** A segment that is repeated until it is answered. */
interface Awaited {
  readonly segment: Segment;
  copies: number;
  /** When the remote engine should send its answer. Undefined while a copy waits to leave. */
  answerAtMs: number | undefined;
}

/** The timers and the cancellation that both ends of a session have: RFC 5326 §6.2 to §6.20. */
export abstract class Session {
  protected state: 'active' | 'cancelling' | 'closed' = 'active';
  /** The time for which the session has heard nothing, though the link was up both ways. */
  protected idleMs = 0;
  private serial: number;
  private readonly awaited = new Map<Uint, Awaited>();
  private readonly queued = new Set<() => void>();

  constructor(
    protected readonly around: Surroundings,
    protected readonly id: SessionId,
    private readonly role: Role,
    private readonly onClosed: () => void,
  ) {
    this.serial = around.settings.random(MAX_FIRST_SERIAL);
  }

  tick(nowMs: number, elapsedMs: number): void {
    const { cues, settings, remoteStoppedAtMs } = this.around;
    const oneWayMs = cues.lightTimeMs + settings.marginMs;
    for (const [serial, timer] of this.awaited) {
      if (timer.answerAtMs === undefined) continue;
      // §6.5, §6.6: an answer that was not sent before the remote engine stopped waits with it.
      if (!cues.remoteTransmitting && timer.answerAtMs >= remoteStoppedAtMs) {
        timer.answerAtMs = Math.max(timer.answerAtMs, nowMs);
      }
      if (nowMs >= timer.answerAtMs + oneWayMs) this.repeat(serial);
    }
    const waiting = this.awaited.size === 0 && this.queued.size === 0;
    if (waiting && cues.transmitting && cues.remoteTransmitting) this.idleMs += elapsedMs;
    // By now a live peer has used up its own repeats.
    if (this.idleMs > (settings.retries + 2) * 2 * oneWayMs) this.cancel('system-error');
  }

  /** §6.19, and the cancel segment that tells the other end. */
  cancel(reason: CancelReason): void {
    if (this.state !== 'active') return;
    this.stop('cancelling');
    this.cancelled(reason, false);
    this.send(CANCELLATION, { type: 'cancel', ...this.id, by: this.role, reason });
  }

  /** §6.17. */
  cancelledByPeer(reason: CancelReason): void {
    const wasActive = this.state === 'active';
    this.close();
    if (wasActive) this.cancelled(reason, true);
  }

  /** §6.18. */
  cancelAcknowledged(): void {
    if (this.state === 'cancelling') this.close();
  }

  /** §6.20. */
  close(): void {
    if (this.state === 'closed') return;
    this.stop('closed');
    this.onClosed();
  }

  /** Tells the client service, and lets go of the block. */
  protected abstract cancelled(reason: CancelReason, byPeer: boolean): void;

  protected nextSerial(): number {
    return this.serial++;
  }

  protected enqueue(queue: 'control' | 'repair' | 'fresh', source: Source): void {
    const remove = this.around.outbox.add(queue, (nowMs) => {
      const segment = source(nowMs);
      if (segment === undefined) this.queued.delete(remove);
      return segment;
    });
    this.queued.add(remove);
  }

  /** Queues a control segment, and repeats it until `answered`. */
  protected send(serial: Uint, segment: Segment): void {
    this.awaited.set(serial, { segment, copies: 0, answerAtMs: 0 });
    this.repeat(serial);
  }

  /** Starts the timer of a segment that is leaving now. */
  protected leaving(serial: Uint, segment: Segment, nowMs: number): void {
    this.awaited.set(serial, { segment, copies: 1, answerAtMs: this.answerTime(nowMs) });
  }

  protected answered(serial: Uint): void {
    if (serial !== CANCELLATION) this.awaited.delete(serial);
  }

  protected forgetAnswers(): void {
    this.awaited.clear();
  }

  /** §6.7, §6.8 and §6.16. Does nothing for a segment that is answered, or already waits to leave. */
  protected repeat(serial: Uint): void {
    const timer = this.awaited.get(serial);
    if (timer?.answerAtMs === undefined) return;
    if (timer.copies++ > this.around.settings.retries) {
      return serial === CANCELLATION ? this.close() : this.cancel('retransmission-limit');
    }
    timer.answerAtMs = undefined;
    this.enqueue('control', (nowMs) => {
      if (timer.answerAtMs !== undefined || this.awaited.get(serial) !== timer) return undefined;
      timer.answerAtMs = this.answerTime(nowMs);
      return timer.segment;
    });
  }

  private answerTime(nowMs: number): number {
    return nowMs + this.around.cues.lightTimeMs + this.around.settings.marginMs;
  }

  private stop(state: 'cancelling' | 'closed'): void {
    this.state = state;
    this.awaited.clear();
    for (const remove of this.queued) remove();
    this.queued.clear();
  }
}
