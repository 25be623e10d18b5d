import { setTimeout as sleep } from 'node:timers/promises';
import type { Window } from '@caravan/contracts';

/** Sending runs ahead of the rate, or catches up with it, by no more than this. */
const SLACK_MS = 5;
const SLICE_MS = 20;
const MIN_SLICE_BYTES = 128;
/** How long a transfer that is under way may run on after its contact. */
const OVERRUN_MS = 500;

/** Keeps one link to its contacts and its rate. */
export class Pacer {
  /** Infinity if there is no limit. */
  bytesPerSecond: number;
  private window: Window | undefined;
  private closedAtMs = 0;

  constructor(
    private readonly contact: () => Window | undefined,
    /** The link's own limit, and the one that holds where neither it nor the contact has any. */
    private readonly rates: { readonly link?: number | undefined; readonly fallback: number },
    /** When what has been sent will have left. The links of one contact share it. */
    private readonly meter: { freeAtMs: number },
  ) {
    this.bytesPerSecond = rates.link ?? rates.fallback;
  }

  get limited(): boolean {
    return this.bytesPerSecond < Infinity;
  }

  /** Whether a transfer may start, as of the last `refresh` or wait. */
  get open(): boolean {
    return this.window !== undefined;
  }

  /** Whether a transfer that is under way has to be broken off. */
  get overdue(): boolean {
    return this.window === undefined && Date.now() > this.closedAtMs + OVERRUN_MS;
  }

  /** The most to send at once. */
  get sliceBytes(): number {
    return Math.max(MIN_SLICE_BYTES, Math.floor((this.bytesPerSecond * SLICE_MS) / 1000));
  }

  refresh(): Window | undefined {
    const window = this.contact();
    if (window) {
      const rate = Math.min(this.rates.link ?? Infinity, window.bytesPerSecond || Infinity);
      this.bytesPerSecond = rate < Infinity ? rate : this.rates.fallback;
    } else if (this.window) this.closedAtMs = Math.min(Date.now(), this.window.endMs);
    return (this.window = window);
  }

  /** Accounts for bytes that are sent now. True if `rest` is due before any more. */
  spend(lengthBytes: number): boolean {
    if (!this.limited) return false;
    const nowMs = performance.now();
    const { meter } = this;
    meter.freeAtMs = Math.max(meter.freeAtMs, nowMs - SLICE_MS);
    meter.freeAtMs += (lengthBytes * 1000) / this.bytesPerSecond;
    return meter.freeAtMs > nowMs + SLACK_MS;
  }

  async rest(): Promise<void> {
    const waitMs = this.meter.freeAtMs - performance.now();
    if (waitMs > 0) await sleep(waitMs, undefined, { ref: false });
    this.refresh();
  }
}
