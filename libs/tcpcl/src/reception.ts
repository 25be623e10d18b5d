import {
  SEGMENT_END,
  SEGMENT_START,
  TcpclError,
  type Refusal,
  type SegmentHeader,
  type TransferId,
} from './messages.js';
import type { Output } from './output.js';
import type { Answer, Arrival, SessionEvents } from './stream-session.js';
import type { Wire } from './wire.js';

export interface ReceptionRules {
  readonly wire: Wire;
  readonly maxBundleBytes: number;
  readonly acks: boolean;
  readonly refusals: boolean;
  readonly reactive: boolean;
}

class Transfer implements Arrival, TransferId {
  readonly idHigh: number;
  readonly idLow: number;
  receivedBytes = 0;
  given: Answer | 'abandoned' | undefined;
  refusalSent = false;

  constructor(
    id: TransferId,
    readonly totalLength: number | undefined,
    public securedBytes: number,
    private readonly changed: () => void,
  ) {
    this.idHigh = id.idHigh;
    this.idLow = id.idLow;
  }

  answer(answer: Answer): void {
    this.given ??= answer;
    this.changed();
  }

  secure(lengthBytes: number): void {
    this.securedBytes = lengthBytes;
    this.changed();
  }
}

/** What is owed for one segment. */
interface Reply {
  readonly transfer: Transfer;
  readonly flags: number;
  readonly length: number;
}

/** The inbound transfers of a session: RFC 9174 §5.2 and RFC 7242 §5.2 to §5.4. */
export class Reception {
  /** Set once the session is ending. */
  refuseNew = false;
  private current: Transfer | undefined;
  private flags = 0;
  /** Whether the current segment's data goes nowhere. */
  private skipping = false;
  private replies: Reply[] = [];
  private replied = 0;

  constructor(
    private readonly rules: ReceptionRules,
    private readonly out: Output,
    private readonly events: SessionEvents,
    /** Called after an answer, with the refusal if the session has no way to send it. */
    private readonly answered: (unsendable?: Refusal) => void,
  ) {}

  get heldReplies(): number {
    return this.replies.length - this.replied;
  }

  get midTransfer(): boolean {
    return this.current !== undefined && this.current.given === undefined;
  }

  segment(header: SegmentHeader): void {
    const transfer = header.flags & SEGMENT_START ? this.start(header) : this.current;
    if (transfer?.idLow !== header.idLow || transfer.idHigh !== header.idHigh) {
      throw new TcpclError('a segment continues a transfer that was never started');
    }
    this.flags = header.flags;
    const length = transfer.receivedBytes + header.length;
    const declared = transfer.totalLength ?? length;
    if (Math.max(length, declared) > this.rules.maxBundleBytes) {
      this.refuse(transfer, 'not-acceptable', 'too-large');
    } else if (header.flags & SEGMENT_END ? length !== declared : length > declared) {
      this.refuse(transfer, 'not-acceptable', 'wrong-length');
    }
    // A refusal need not wait for the data, which may be long in coming.
    this.skipping = transfer.given !== undefined;
    if (this.skipping) this.owe(transfer);
  }

  data(bytes: Uint8Array, last: boolean): void {
    const transfer = this.current;
    if (transfer === undefined) return;
    transfer.receivedBytes += bytes.length;
    if (transfer.given === undefined) this.events.transferData(bytes);
    if (!last) return;
    if (this.flags & SEGMENT_END) this.current = undefined;
    if (!this.skipping) this.owe(transfer);
    if (this.flags & SEGMENT_END && transfer.given === undefined) this.events.transferEnded();
  }

  /** The transfer under way will not be finished. Erratum 8770 lets a sender start another. */
  abandon(): void {
    const transfer = this.current;
    this.current = undefined;
    if (transfer === undefined || transfer.given !== undefined) return;
    transfer.given = 'abandoned';
    this.events.transferBroken();
    this.flush();
  }

  private start(header: SegmentHeader): Transfer {
    this.abandon();
    const securedBytes = this.rules.reactive ? 0 : Infinity;
    const transfer = new Transfer(header, header.totalLength, securedBytes, this.flush);
    this.current = transfer;
    this.events.transferStarted(transfer);
    if (header.badExtension) this.refuse(transfer, 'extension-failure', 'bad-extension');
    if (this.refuseNew) this.refuse(transfer, 'session-terminating', 'session-ending');
    return transfer;
  }

  private refuse(transfer: Transfer, refusal: Refusal, reason: string): void {
    if (transfer.given !== undefined) return;
    transfer.given = refusal;
    this.events.transferBroken(reason);
  }

  private owe(transfer: Transfer): void {
    this.replies.push({ transfer, flags: this.flags, length: transfer.receivedBytes });
    if (this.heldReplies === 1) this.flush();
  }

  private readonly flush = (): void => {
    const { wire, acks, refusals } = this.rules;
    for (let reply; (reply = this.replies[this.replied]); this.replied++) {
      const { transfer, flags, length } = reply;
      const { given } = transfer;
      const safe = !(flags & SEGMENT_END) && length <= transfer.securedBytes;
      if (given === 'accepted' || (safe && (given === undefined || given === 'abandoned'))) {
        if (acks) wire.ack(this.out, transfer, flags, length);
      } else if (given === undefined) break;
      else if (given !== 'abandoned') {
        if (!refusals) return this.answered(given);
        // Version 3 names no transfer, so its senders take a second refusal for the next bundle's.
        if (wire.version === 4 || !transfer.refusalSent) wire.refuse(this.out, transfer, given);
        transfer.refusalSent = true;
      }
    }
    if (this.replied > 0 && this.replied * 2 >= this.replies.length) {
      this.replies = this.replies.slice(this.replied);
      this.replied = 0;
    }
    this.answered();
  };
}
