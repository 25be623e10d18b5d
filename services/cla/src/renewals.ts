import type { CustodyServiceDefinition } from '@caravan/contracts';
import { pause, type Caller } from '@caravan/platform';

const RENEW_MS = 2000;

/** Tells custody which leases and blobs are still in use, and which blobs are not. */
export class Renewals {
  readonly leases = new Set<string>();
  private readonly blobs = new Set<string>();
  private readonly spent: string[] = [];

  constructor(private readonly custody: Caller<typeof CustodyServiceDefinition>) {}

  hold(blobs: readonly string[]): void {
    for (const blob of blobs) this.blobs.add(blob);
  }

  /** They are another service's now, or left to custody's sweep. */
  release(blobs: readonly string[]): void {
    for (const blob of blobs) this.blobs.delete(blob);
  }

  /** Custody removes those to which no stored bundle refers. */
  discard(blobs: readonly string[]): void {
    this.release(blobs);
    this.spent.push(...blobs);
  }

  /** A call that fails is not repeated: the next renews the same, and the sweep finds the rest. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await pause(RENEW_MS, signal);
      const [leases, blobs, spentBlobs] = [[...this.leases], [...this.blobs], this.spent.splice(0)];
      if (leases.length + blobs.length + spentBlobs.length === 0) continue;
      const request = { leases, blobs, spentBlobs, wantsRoom: false };
      this.custody.renew(request, RENEW_MS).catch(() => undefined);
    }
  }
}
