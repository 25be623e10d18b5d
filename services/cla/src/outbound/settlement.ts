import type { SettleRequest, Ticket, Unsent } from '@caravan/contracts';
import { retryUntil } from '@caravan/platform';
import type { Cla } from '../cla.js';

/**
 * Custody settles from its cache of records. A link that ran further ahead would make it read them
 * again and hold them all, which slows it and lets the link run further still.
 */
const MOST_WAITING_BATCHES = 4;

interface Pending {
  readonly request: SettleRequest;
  /** Leases whose last bundle is in the request. */
  readonly leases: string[];
}

/** Tells custody what became of bundles: one call at a time, with whatever has gathered. */
export class Settlement {
  private pending: Pending;
  private running: Promise<void> | undefined;

  constructor(
    private readonly cla: Cla,
    private readonly nextHop: string,
    /** Called when what had gathered is on its way. */
    private readonly progressed: () => void,
  ) {
    this.pending = this.nothing();
  }

  get isBehind(): boolean {
    return this.pending.leases.length >= MOST_WAITING_BATCHES;
  }

  sent(ticket: Ticket): void {
    this.pending.request.sent.push(ticket);
    this.run();
  }

  unsent(unsent: Unsent): void {
    this.pending.request.unsent.push(unsent);
    this.run();
  }

  /** Call it together with the `sent` or `unsent` that it belongs to. */
  spend(blobs: readonly string[]): void {
    this.pending.request.spentBlobs.push(...blobs);
  }

  /** A lease is renewed until custody has heard about all of its bundles. */
  close(lease: string): void {
    this.pending.leases.push(lease);
  }

  async flushed(): Promise<void> {
    await this.running;
  }

  private nothing(): Pending {
    return { request: { nextHop: this.nextHop, sent: [], unsent: [], spentBlobs: [] }, leases: [] };
  }

  private run(): void {
    if (this.running === undefined) this.cla.track((this.running = this.settleAll()));
  }

  private async settleAll(): Promise<void> {
    const { custody, renewals, deadline } = this.cla;
    await new Promise((resolve) => setImmediate(resolve));
    while (this.pending.request.sent.length + this.pending.request.unsent.length > 0) {
      const { request, leases } = this.pending;
      this.pending = this.nothing();
      this.progressed();
      // If the service stops first, the leases lapse and the bundles are sent again.
      await retryUntil(deadline, () => custody.settle(request)).catch(() => undefined);
      for (const lease of leases) renewals.leases.delete(lease);
      renewals.release(request.spentBlobs);
    }
    this.running = undefined;
  }
}
