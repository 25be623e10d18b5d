import { messageOf, type BlobStore } from '@caravan/platform';
import type { Departed, StreamSession } from '@caravan/tcpcl';
import type { Transfer } from '../link.js';
import type { Pacer } from '../outbound/pacer.js';
import { readAhead, resultOfReadError } from '../outbound/payloads.js';

/** What a sender needs of its connection. */
export interface Outlet {
  readonly session: StreamSession;
  /** Writes the session's output, and resolves when the socket can take more or is gone. */
  drain(): Promise<void>;
  /** Calls back once the next write has been handed to the system, or has failed. */
  afterWrite(callback: (written: boolean) => void): void;
  destroy(detail: string): void;
}

/** Feeds bundles to a TCP session: small ones in one write, large ones chunk by chunk. */
export class Sender {
  private readonly fetched = new WeakMap<Transfer, AsyncIterable<Uint8Array>>();

  constructor(
    private readonly outlet: Outlet,
    private readonly blobs: BlobStore,
    private readonly acks: boolean,
  ) {}

  /** Starts to read the payload of a bundle whose turn comes soon. */
  fetch(transfer: Transfer | undefined): void {
    if (!transfer?.bytes.payload || this.fetched.has(transfer)) return;
    this.fetched.set(transfer, readAhead(this.blobs, transfer));
  }

  async send(transfers: readonly Transfer[], pacer: Pacer): Promise<void> {
    const { session } = this.outlet;
    for (let at = 0; at < transfers.length; at++) {
      const transfer = transfers[at] as Transfer;
      if (!session.open || !pacer.open) transfer.done('broken', 0);
      else if (transfer.bytes.payload || transfer.sizeBytes > pacer.sliceBytes) {
        const pieces = this.fetched.get(transfer) ?? readAhead(this.blobs, transfer);
        this.fetched.delete(transfer);
        this.fetch(transfers[at + 1]);
        await this.stream(transfer, pieces, pacer);
      } else {
        session.beginTransfer(transfer.sizeBytes, this.departed(transfer.done));
        session.write(transfer.bytes.head);
        if (pacer.spend(transfer.sizeBytes)) await this.outlet.drain().then(() => pacer.rest());
      }
    }
    await this.outlet.drain();
  }

  private async stream(
    transfer: Transfer,
    pieces: AsyncIterable<Uint8Array>,
    pacer: Pacer,
  ): Promise<void> {
    const { session } = this.outlet;
    let begun = false;
    let failure: ReturnType<typeof resultOfReadError> | undefined;
    const departed = this.departed((result, acked) => transfer.done(failure ?? result, acked));
    try {
      for await (const piece of pieces) {
        if (!begun) session.beginTransfer(transfer.sizeBytes, departed);
        begun = true;
        for (let at = 0; at < piece.length;) {
          pacer.refresh();
          if (pacer.overdue) return this.outlet.destroy('the contact ended during a transfer');
          const slice = piece.subarray(at, Math.min(piece.length, at + pacer.sliceBytes));
          at += slice.length;
          if (!session.write(slice)) return;
          await this.outlet.drain();
          if (pacer.spend(slice.length)) await pacer.rest();
        }
      }
    } catch (error) {
      failure = resultOfReadError(error);
      // Neither protocol lets a sender take back the start of a bundle.
      if (begun) this.outlet.destroy(`a payload could not be read: ${messageOf(error)}`);
      else transfer.done(failure, 0);
    }
  }

  private departed(done: Departed): Departed {
    if (this.acks) return done;
    return (result) => {
      if (result !== 'accepted') done(result, 0);
      else this.outlet.afterWrite((written) => done(written ? 'accepted' : 'broken', 0));
    };
  }
}
