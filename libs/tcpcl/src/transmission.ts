import {
  SEGMENT_END,
  SEGMENT_START,
  TcpclError,
  type Ack,
  type Refuse,
  type TransferId,
} from './messages.js';
import type { Output } from './output.js';
import type { Departed } from './stream-session.js';
import type { Wire } from './wire.js';

/** A slower link needs its rate set, which makes its segments small. */
export const SLOWEST_LINK_BYTES_PER_MS = 1;
const SLOWEST_CHECK_BYTES_PER_MS = 2000;

interface Transfer extends TransferId {
  readonly id: number;
  readonly length: number;
  departed: Departed | undefined;
  sentBytes: number;
  ackedBytes: number;
  largestSegment: number;
}

/** The outbound transfers of a session, pipelined. */
export class Transmission {
  /** The time for which sent bytes have waited with no acknowledgement. The session adds to it. */
  unansweredMs = 0;
  private nextId = 0;
  /** No transfer below this ID is still pending. */
  private oldestId = 0;
  private readonly pending = new Map<number, Transfer>();
  private current: Transfer | undefined;

  constructor(
    private readonly wire: Wire,
    private readonly out: Output,
    private readonly segmentBytes: number,
    private readonly acks: boolean,
  ) {}

  get idle(): boolean {
    return this.pending.size === 0 && this.current === undefined;
  }

  /** Whether the peer owes a final answer. It may hold back those for a transfer's earlier parts. */
  get waiting(): boolean {
    return this.pending.size > (this.current ? 1 : 0);
  }

  /** How long the oldest transfer may need for a segment to cross, and for the whole to be stored. */
  get allowanceMs(): number {
    const { largestSegment = 0, length = 0 } = this.oldest() ?? {};
    return largestSegment / SLOWEST_LINK_BYTES_PER_MS + length / SLOWEST_CHECK_BYTES_PER_MS;
  }

  begin(length: number, departed: Departed): void {
    const id = this.nextId++;
    const idHigh = Math.floor(id / 2 ** 32);
    const idLow = id >>> 0;
    this.current = {
      id,
      idHigh,
      idLow,
      length,
      departed,
      sentBytes: 0,
      ackedBytes: 0,
      largestSegment: 0,
    };
    this.pending.set(id, this.current);
  }

  /** Every call makes whole segments, so that other messages can go between any two. */
  write(bytes: Uint8Array): boolean {
    const transfer = this.current;
    if (transfer === undefined) return false;
    for (let at = 0; at < bytes.length; at += this.segmentBytes) {
      const data =
        bytes.length <= this.segmentBytes ? bytes : bytes.subarray(at, at + this.segmentBytes);
      const start = transfer.sentBytes === 0 ? SEGMENT_START : 0;
      transfer.sentBytes += data.length;
      transfer.largestSegment = Math.max(transfer.largestSegment, data.length);
      const end = transfer.sentBytes === transfer.length ? SEGMENT_END : 0;
      this.wire.segment(this.out, transfer, start | end, data.length, transfer.length);
      this.out.bytes(data);
    }
    if (transfer.sentBytes === transfer.length) {
      this.current = undefined;
      if (!this.acks) this.finish(transfer, 'accepted');
    }
    return true;
  }

  /** False if the message names a transfer that was never begun. */
  answered(message: Ack | Refuse): boolean {
    const id = message.idHigh * 2 ** 32 + message.idLow;
    const transfer = this.wire.version === 3 ? this.oldest() : this.pending.get(id);
    if (transfer === undefined) return id < this.nextId;
    if (message.type === 'refuse') {
      this.finish(transfer, message.reason);
      if (this.wire.version === 3 && transfer.largestSegment < transfer.length) {
        // Some peers refuse once and some for each segment, so later answers cannot be matched.
        throw new TcpclError('the peer refused a bundle of several segments');
      }
    } else if (message.length > transfer.sentBytes) {
      throw new TcpclError('the peer acknowledged more than was sent');
    } else if (message.length > transfer.ackedBytes) {
      // ION acknowledges in the middle of segments too.
      transfer.ackedBytes = message.length;
      this.unansweredMs = 0;
      if (message.length === transfer.length) this.finish(transfer, 'accepted');
    }
    return true;
  }

  breakAll(): void {
    for (const transfer of this.pending.values()) this.finish(transfer, 'broken');
  }

  private oldest(): Transfer | undefined {
    while (this.oldestId < this.nextId && !this.pending.has(this.oldestId)) this.oldestId++;
    return this.pending.get(this.oldestId);
  }

  private finish(transfer: Transfer, result: Parameters<Departed>[0]): void {
    this.pending.delete(transfer.id);
    this.unansweredMs = 0;
    if (this.current === transfer) this.current = undefined;
    const { departed } = transfer;
    // It leads to the bundle, which the Map's discarded tables would keep until a full collection.
    transfer.departed = undefined;
    departed?.(result, transfer.ackedBytes);
  }
}
