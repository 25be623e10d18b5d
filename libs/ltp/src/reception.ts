import type { Uint } from '@caravan/bundle';
import { RangeSet } from './ranges.js';
import type { Checkpoint, DataSegment, Range, SessionId } from './segment.js';
import { Session, type Surroundings } from './session.js';

/** A block that has arrived. The report that completes it is sent only after `stored`. */
export interface Delivery {
  /** The whole block, or only its red part if some of the green part was lost. */
  readonly bytes: Uint8Array;
  /** Whether the session has been cancelled since, so that the sender still has the block. */
  readonly abandoned: () => boolean;
  /** Call one of the two, once. */
  readonly stored: () => void;
  readonly refused: () => void;
}

/** The memory that unfinished blocks may use. Several spans can share one. */
export interface Budget {
  freeBytes: number;
}

/** What a segment costs besides its data. */
const PIECE_OVERHEAD_BYTES = 256;
/** ION reads no more than this from one report. */
const MAX_CLAIMS = 20;
const MAX_CLAIM_BYTES = 10;
const MAX_REPORT_HEADER_BYTES = 64;
const MAX_REPORTS = 20_000;

/** The receiving end of one block. */
export class Reception extends Session {
  private readonly received = new RangeSet();
  private pieces: DataSegment[] = [];
  private heldBytes = 0;
  private redBytes: number | undefined;
  private blockBytes: number | undefined;
  private highestRed = 0;
  private lowestGreen = Infinity;
  private greenWaitMs = 0;
  private phase: 'gathering' | 'storing' | 'stored' = 'gathering';
  /** The serial numbers of the reports that answered each checkpoint, and each report's lower bound. */
  private readonly reportsFor = new Map<Uint, number[]>();
  private readonly lowerBounds = new Map<Uint, number>();
  private primaryBound = 0;
  private unanswered: Checkpoint | undefined;
  private finalReport: number | undefined;

  constructor(
    around: Surroundings,
    id: SessionId,
    private readonly budget: Budget,
    private readonly deliver: (delivery: Delivery) => void,
    onClosed: () => void,
  ) {
    super(around, id, 'receiver', () => {
      this.release();
      onClosed();
    });
  }

  /** The oldest session may overdraw the budget, so that some block can always be finished. */
  receiveData(segment: DataSegment, mayOverdraw: boolean): void {
    if (this.state !== 'active') return;
    const { settings } = this.around;
    const range = { start: segment.offset, end: segment.offset + segment.data.length };
    if (segment.clientService !== settings.clientService) return this.cancel('unreachable');
    if (segment.red ? range.end > this.lowestGreen : range.start < this.highestRed) {
      return this.cancel('miscoloured');
    }
    if (!this.fits(segment, range)) return this.cancel('system-error');
    this.idleMs = this.greenWaitMs = 0;
    if (this.phase === 'gathering') {
      if (this.budget.freeBytes <= 0 && !mayOverdraw) return;
      this.keep(segment, range);
      if (this.received.covers({ start: 0, end: this.blockBytes ?? Infinity })) this.store();
    }
    if (segment.checkpoint) this.receiveCheckpoint(segment.checkpoint, range.end);
  }

  /** RFC 5326 §6.14, except that only the report of the whole red part ends the session. */
  receiveReportAck(serial: Uint): void {
    this.idleMs = 0;
    this.answered(serial);
    if (serial === this.finalReport && this.state === 'active') this.close();
  }

  override tick(nowMs: number, elapsedMs: number): void {
    if (this.phase === 'storing') this.idleMs = 0;
    super.tick(nowMs, elapsedMs);
    if (this.state !== 'active' || this.phase !== 'gathering') return;
    // Green data is never repeated, so what has not come soon after the rest is lost.
    if (!this.hasRedPart && (this.highestRed > 0 || this.lowestGreen === Infinity)) return;
    if (this.around.cues.remoteTransmitting) this.greenWaitMs += elapsedMs;
    if (this.greenWaitMs < this.around.settings.marginMs) return;
    if (this.hasRedPart) this.store();
    else this.close();
  }

  protected cancelled(): void {
    this.release();
  }

  private get hasRedPart(): boolean {
    return this.redBytes !== undefined && this.received.covers({ start: 0, end: this.redBytes });
  }

  /** Whether the segment agrees with the limit, and with the ends that earlier ones gave. */
  private fits(segment: DataSegment, { end }: Range): boolean {
    const { maxBlockBytes } = this.around.settings;
    if (end > Math.min(maxBlockBytes, this.blockBytes ?? Infinity)) return false;
    if (segment.red && end > (this.redBytes ?? Infinity)) return false;
    if (segment.endOfRed && end < this.highestRed) return false;
    if (segment.endOfBlock && end !== (this.blockBytes ?? end)) return false;
    return this.heldBytes <= 4 * maxBlockBytes + 1024 * PIECE_OVERHEAD_BYTES;
  }

  private keep(segment: DataSegment, range: Range): void {
    if (segment.red) this.highestRed = Math.max(this.highestRed, range.end);
    else this.lowestGreen = Math.min(this.lowestGreen, range.start);
    if (segment.endOfRed) this.redBytes = range.end;
    if (segment.endOfBlock) this.blockBytes = range.end;
    if (this.received.covers(range)) return;
    this.received.add(range);
    this.pieces.push(segment);
    const cost = segment.data.buffer.byteLength + PIECE_OVERHEAD_BYTES;
    this.heldBytes += cost;
    this.budget.freeBytes -= cost;
  }

  private release(): void {
    this.budget.freeBytes += this.heldBytes;
    this.heldBytes = 0;
    this.pieces = [];
  }

  /** §6.9 and §6.10. The length is that of bytes that have all arrived. */
  private store(): void {
    const whole = this.received.covers({ start: 0, end: this.blockBytes ?? Infinity });
    const bytes = Buffer.allocUnsafe((whole ? this.blockBytes : this.redBytes) ?? 0);
    for (const { offset, data } of this.pieces) {
      if (offset < bytes.length) bytes.set(data.subarray(0, bytes.length - offset), offset);
    }
    this.phase = 'storing';
    this.release();
    const green = this.highestRed === 0;
    if (green) this.close();
    this.deliver({
      bytes,
      abandoned: () => !green && this.state !== 'active',
      refused: () => this.cancel('system-error'),
      stored: () => {
        this.phase = 'stored';
        if (this.state === 'active' && this.unanswered) this.reportAll(this.unanswered);
      },
    });
  }

  /** §6.8 and §6.11. */
  private receiveCheckpoint(checkpoint: Checkpoint, upperBound: number): void {
    if (this.state !== 'active') return;
    if (this.phase === 'stored') return this.reportAll(checkpoint);
    if (this.phase === 'storing' || this.hasRedPart) return void (this.unanswered = checkpoint);
    const earlier = this.reportsFor.get(checkpoint.serial);
    if (earlier) return earlier.forEach((serial) => this.repeat(serial));
    let lowerBound = this.lowerBounds.get(checkpoint.report);
    if (checkpoint.report === 0) {
      lowerBound = this.primaryBound;
      this.primaryBound = Math.max(this.primaryBound, upperBound);
    }
    // The sender believes a report from before a restart, whose data is no longer here (§6.22).
    if (lowerBound === undefined) return this.cancel('system-error');
    if (this.lowerBounds.size > MAX_REPORTS) return this.cancel('retransmission-limit');
    const scope = { start: lowerBound < upperBound ? lowerBound : 0, end: upperBound };
    this.reportsFor.set(checkpoint.serial, this.report(checkpoint, scope, this.claimsIn(scope)));
  }

  /**
   * A session that lacks its start may have lost it in a restart, after reporting it. Leaving the last
   * byte unclaimed keeps the sender from adding up old and new claims to a block that was never stored.
   */
  private claimsIn(scope: Range): Range[] {
    const withheld = scope.end === this.redBytes && !this.received.covers({ start: 0, end: 1 });
    return this.received.within({ start: scope.start, end: scope.end - (withheld ? 1 : 0) });
  }

  private reportAll(checkpoint: Checkpoint): void {
    if (this.finalReport !== undefined) return this.repeat(this.finalReport);
    this.forgetAnswers();
    const scope = { start: 0, end: this.highestRed };
    [this.finalReport] = this.report(checkpoint, scope, [scope]);
  }

  private report(checkpoint: Checkpoint, scope: Range, all: readonly Range[]): number[] {
    const room = (this.around.settings.segmentBytes - MAX_REPORT_HEADER_BYTES) / MAX_CLAIM_BYTES;
    const count = Math.min(MAX_CLAIMS, Math.floor(room));
    const serials: number[] = [];
    for (let at = 0, { start } = scope; start < scope.end; at += count) {
      const claims = all.slice(at, at + count);
      const end = at + count < all.length ? (claims.at(-1) as Range).end : scope.end;
      const serial = this.nextSerial();
      const fields = { serial, checkpoint: checkpoint.serial, scope: { start, end }, claims };
      this.send(serial, { type: 'report', ...this.id, ...fields });
      this.lowerBounds.set(serial, start);
      serials.push(serial);
      start = end;
    }
    return serials;
  }
}
