import { setTimeout as sleep } from 'node:timers/promises';
import { Verdict, type CustodyServiceDefinition, type Outcome } from '@caravan/contracts';
import type { Caller } from './bus/bus.js';
import type { Config } from './config/load.js';

const MOST_CREDIT_BYTES = 16 * 2 ** 20;
const ASK_TIMEOUT_MS = 2000;
const ASK_AGAIN_MS = 250;

/**
 * A large payload is written before its bundle has been judged or counted in a quota. So that such
 * payloads cannot fill the disk, a replica asks custody before each stretch that it writes.
 */
export class PayloadRoom {
  private readonly stretchBytes: number;
  private creditBytes = 0;
  private asking: Promise<Outcome | undefined> | undefined;

  constructor(
    private readonly custody: Caller<typeof CustodyServiceDefinition>,
    { storage }: Config,
  ) {
    this.stretchBytes = Math.min(MOST_CREDIT_BYTES, storage.quota / 4);
  }

  /** Waits until these bytes may be written. If `givesUp` comes first, says why they may not. */
  async take(bytes: number, givesUp: () => boolean): Promise<Outcome | undefined> {
    while (this.creditBytes <= 0) {
      const shortage = await this.ask();
      if (shortage && givesUp()) return shortage;
    }
    this.creditBytes -= bytes;
    if (this.creditBytes < this.stretchBytes / 2) void this.ask();
    return undefined;
  }

  private ask(): Promise<Outcome | undefined> {
    const once = async (): Promise<Outcome | undefined> => {
      const request = { leases: [], blobs: [], spentBlobs: [], wantsRoom: true };
      const { shortage } = await this.custody.renew(request, ASK_TIMEOUT_MS).catch((error) => ({
        shortage: { verdict: Verdict.RETRY, reason: 'custody-unavailable', detail: String(error) },
      }));
      if (shortage) await sleep(ASK_AGAIN_MS);
      else this.creditBytes += this.stretchBytes;
      return shortage;
    };
    return (this.asking ??= once().finally(() => (this.asking = undefined)));
  }
}
