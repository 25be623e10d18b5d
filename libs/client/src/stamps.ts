import { ApplicationServiceService, type Stamp } from '@caravan/contracts';
import type { Connection } from './connection.js';

/** The node's clock is read again after this long. */
const FRESH_MS = 1000;
const MOST_RESERVED = 65_536;

/** Creation timestamps from the node, by which a bundle that is sent again keeps its ID. */
export class Stamps {
  private next = 0;
  private end = 0;
  private size = 0;
  private nodeTimeMs = 0;
  private reservedAt = -Infinity;

  constructor(private readonly connection: Connection) {}

  async take(count: number): Promise<Stamp[]> {
    const isFresh = performance.now() - this.reservedAt < FRESH_MS;
    if (!isFresh || this.end - this.next < count) {
      const size = Math.max(count, isFresh ? Math.min(this.size * 4, MOST_RESERVED) : 0);
      const reserved = await this.connection.persist(() =>
        this.connection.call(ApplicationServiceService.reserveStamps, { count: size }, 5000),
      );
      this.size = size;
      this.next = reserved.firstSequence;
      this.end = this.next + size;
      this.nodeTimeMs = reserved.nowMs;
      this.reservedAt = performance.now();
    }
    const createdAtMs = Math.floor(this.nodeTimeMs + performance.now() - this.reservedAt);
    return Array.from({ length: count }, () => ({ createdAtMs, sequence: this.next++ }));
  }
}
