import { Liveness } from './liveness.js';
import type { EndReason } from './messages.js';
import { Output } from './output.js';
import type {
  Arrival,
  Closure,
  Departed,
  SessionEvents,
  SessionTimes,
  StreamSession,
} from './stream-session.js';

export interface StcpOptions extends SessionTimes {
  /** Bundles flow only from the side that dialled. */
  readonly dialled: boolean;
  readonly maxBundleBytes: number;
}

const LENGTH_BYTES = 4;
const UNANSWERABLE: Arrival = { answer: () => undefined, secure: () => undefined };

/** STCP as ION and HDTN frame it: a 32-bit length, then the bundle. Length 0 is a keepalive. */
export class StcpSession implements StreamSession {
  readonly heldReplies = 0;
  private readonly out = new Output();
  private readonly liveness = new Liveness();
  private length = 0;
  private lengthBytesRead = 0;
  private dataLeft = 0;
  private sending: { left: number; readonly departed: Departed } | undefined;
  private ending: Closure | undefined;
  private closed = false;

  constructor(
    private readonly options: StcpOptions,
    private readonly events: SessionEvents,
  ) {}

  get open(): boolean {
    return !this.closed && this.ending === undefined;
  }

  start(): void {
    const maxBundleBytes = this.options.dialled ? 2 ** 32 - 1 : 0;
    this.events.established({ nodeId: '', maxBundleBytes, acks: false, reactive: false });
  }

  receive(bytes: Uint8Array): undefined {
    this.liveness.noteReceived(bytes.length);
    for (let at = 0; at < bytes.length && !this.closed;) {
      if (this.dataLeft === 0) {
        this.length = this.length * 256 + (bytes[at++] ?? 0);
        if (++this.lengthBytesRead === LENGTH_BYTES) this.startFrame();
        continue;
      }
      const piece = bytes.subarray(at, at + this.dataLeft);
      at += piece.length;
      this.dataLeft -= piece.length;
      this.events.transferData(piece);
      if (this.dataLeft === 0) this.events.transferEnded();
    }
    this.closeIfDone();
    return undefined;
  }

  inputEnded(): void {
    this.disconnected('the peer closed the connection');
  }

  disconnected(detail: string): void {
    this.close({ detail, fault: false });
  }

  tick(nowMs: number, reading: boolean): void {
    const { keepaliveMs, stallMs, dialled } = this.options;
    this.liveness.tick(nowMs, reading, this.dataLeft > 0 || this.lengthBytesRead > 0);
    if (this.liveness.stalledMs >= stallMs) {
      this.close({ detail: 'a transfer from the peer has stalled', fault: true });
    }
    const due = keepaliveMs > 0 && this.liveness.quietMs >= keepaliveMs;
    if (due && dialled && this.open && this.sending === undefined) this.out.u32(0);
  }

  beginTransfer(lengthBytes: number, departed: Departed): void {
    if (!this.open) return departed('broken', 0);
    this.sending = { left: lengthBytes, departed };
    this.out.u32(lengthBytes);
  }

  write(bytes: Uint8Array): boolean {
    const { sending } = this;
    if (sending === undefined) return false;
    this.out.bytes(bytes);
    sending.left -= bytes.length;
    if (sending.left === 0) {
      this.sending = undefined;
      sending.departed('accepted', 0);
      this.closeIfDone();
    }
    return true;
  }

  end(_reason: EndReason, detail: string): void {
    this.ending ??= { detail, fault: false };
    this.closeIfDone();
  }

  takeOutput(): Uint8Array[] {
    const pieces = this.out.take();
    if (pieces.length > 0) this.liveness.noteSent();
    return pieces;
  }

  private startFrame(): void {
    const { length } = this;
    this.length = this.lengthBytesRead = 0;
    this.liveness.noteProgress();
    if (length === 0) return;
    this.events.transferStarted(UNANSWERABLE);
    if (length > this.options.maxBundleBytes) {
      this.events.transferBroken('too-large');
      this.close({ detail: `the peer announced a bundle of ${length} bytes`, fault: true });
    } else this.dataLeft = length;
  }

  /** What the peer has written it takes as delivered, so a receiver reads on for as long as it can. */
  private closeIfDone(): void {
    if (this.ending && this.options.dialled && this.sending === undefined) this.close(this.ending);
  }

  private close(closure: Closure): void {
    if (this.closed) return;
    this.closed = true;
    if (this.dataLeft > 0) this.events.transferBroken();
    this.sending?.departed('broken', 0);
    this.sending = undefined;
    this.events.closed(closure);
  }
}
