import type { Uint } from '@caravan/bundle';
import { RangeSet } from './ranges.js';
import {
  MAX_DATA_HEADER_BYTES,
  type CancelReason,
  type DataSegment,
  type Range,
  type ReportSegment,
  type SessionId,
} from './segment.js';
import { Session, type Surroundings } from './session.js';

export type TransmissionResult =
  | { readonly completed: true }
  | { readonly completed: false; readonly reason: CancelReason; readonly byPeer: boolean };

/** The sending end of one block. */
export class Transmission extends Session {
  private readonly claimed = new RangeSet();
  private readonly reportsSeen = new Set<Uint>();
  private readonly dataBytes: number;
  private allSent = false;
  /** Far more than any loss rate at which a link is still of use. */
  private repairBytesLeft: number;

  constructor(
    around: Surroundings,
    id: SessionId,
    private block: Uint8Array,
    private readonly redBytes: number,
    private readonly done: (result: TransmissionResult) => void,
    onClosed: () => void,
  ) {
    super(around, id, 'sender', onClosed);
    this.dataBytes = around.settings.segmentBytes - MAX_DATA_HEADER_BYTES;
    this.repairBytesLeft = (around.settings.retries + 1) * (redBytes + this.dataBytes);
    const parts = [
      { start: 0, end: redBytes },
      { start: redBytes, end: block.length },
    ];
    this.transmit('fresh', parts, 0);
  }

  /** RFC 5326 §6.13. The span has acknowledged the report. */
  receiveReport(report: ReportSegment): void {
    if (this.state !== 'active' || this.reportsSeen.has(report.serial)) return;
    if (report.scope.end > this.redBytes) return this.cancel('system-error');
    this.idleMs = 0;
    this.reportsSeen.add(report.serial);
    this.answered(report.checkpoint);
    for (const claim of report.claims) this.claimed.add(claim);
    const gaps = this.claimed.gapsIn(report.scope);
    this.repairBytesLeft -= gaps.reduce((sum, { start, end }) => sum + end - start, 1);
    if (this.completeIfDone()) return;
    if (this.repairBytesLeft < 0) this.cancel('cycle-limit');
    else if (gaps.length > 0) this.transmit('repair', gaps, report.serial);
  }

  protected cancelled(reason: CancelReason, byPeer: boolean): void {
    this.block = new Uint8Array(0);
    this.done({ completed: false, reason, byPeer });
  }

  /** The last red segment of the ranges is a checkpoint. */
  private transmit(queue: 'fresh' | 'repair', ranges: readonly Range[], report: Uint): void {
    const left = ranges.filter(({ start, end }) => start < end).reverse();
    const checkpointEnd = left.find(({ end }) => end <= this.redBytes)?.end;
    this.enqueue(queue, (nowMs) => {
      const range = left.pop();
      if (range === undefined) return undefined;
      const end = Math.min(range.end, range.start + this.dataBytes);
      if (end < range.end) left.push({ start: end, end: range.end });
      const serial = end === checkpointEnd ? this.nextSerial() : undefined;
      const segment: DataSegment = {
        type: 'data',
        ...this.id,
        red: end <= this.redBytes,
        endOfRed: end === this.redBytes,
        endOfBlock: end === this.block.length,
        clientService: this.around.settings.clientService,
        offset: range.start,
        checkpoint: serial === undefined ? undefined : { serial, report },
        data: this.block.subarray(range.start, end),
      };
      if (serial !== undefined) this.leaving(serial, segment, nowMs);
      this.allSent ||= segment.endOfBlock;
      if (segment.endOfBlock) this.completeIfDone();
      return segment;
    });
  }

  /** §6.12. */
  private completeIfDone(): boolean {
    if (!this.allSent || !this.claimed.covers({ start: 0, end: this.redBytes })) return false;
    this.close();
    this.done({ completed: true });
    return true;
  }
}
