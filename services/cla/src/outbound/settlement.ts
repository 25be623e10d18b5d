import type { SettleRequest, Ticket, Unsent } from '@caravan/contracts';
import { retryUntil } from '@caravan/platform';
import type { Cla } from '../cla.js';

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
  ) {
    this.pending = this.nothing();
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
      // If the service stops first, the leases lapse and the bundles are sent again.
      await retryUntil(deadline, () => custody.settle(request)).catch(() => undefined);
      for (const lease of leases) renewals.leases.delete(lease);
      renewals.release(request.spentBlobs);
    }
    this.running = undefined;
  }
}
