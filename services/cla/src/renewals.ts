import type { CustodyServiceDefinition } from '@caravan/contracts';
import { pause, type Caller } from '@caravan/platform';

const RENEW_MS = 2000;

/** Tells custody which leases and blobs are still in use, and which blobs are not. */
export class Renewals {
  readonly leases = new Set<string>();
  private readonly blobs = new Set<string>();
  private spent: string[] = [];

  constructor(private readonly custody: Caller<typeof CustodyServiceDefinition>) {}

  hold(blobs: readonly string[]): void {
    for (const blob of blobs) this.blobs.add(blob);
  }

  /** They are another service's now, or left to custody's sweep. */
  release(blobs: readonly string[]): void {
    for (const blob of blobs) this.blobs.delete(blob);
  }

  /** Only for blobs to which no stored bundle can refer. */
  discard(blobs: readonly string[]): void {
    this.release(blobs);
    this.spent.push(...blobs);
  }

  /** A call that fails is not repeated: the next renews the same, and the sweep finds the rest. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await pause(RENEW_MS, signal);
      const request = { leases: [...this.leases], blobs: [...this.blobs] };
      if (request.leases.length + request.blobs.length > 0) {
        this.custody.renew(request, RENEW_MS).catch(() => undefined);
      }
      if (this.spent.length > 0) {
        const settlement = { nextHop: '', sent: [], unsent: [], spentBlobs: this.spent };
        this.spent = [];
        this.custody.settle(settlement, RENEW_MS).catch(() => undefined);
      }
    }
  }
}
