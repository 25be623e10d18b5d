import type { ExternalData } from '@caravan/bundle';
import { chunksIn, isBlobId, streamApi, type ServiceContext } from '@caravan/platform';
import { addTo } from './summary.js';

/** An unused blob goes once this many sweeps in a row have found it unchanged. */
const IDLE_SWEEPS = 10;
export const SWEEP_INTERVAL_S = 60;
const PURGES_AT_ONCE = 16;

/** Counts the stored items that refer to each blob, and removes the blobs that nothing needs. */
export class Payloads {
  private readonly references = new Map<string, number>();
  private idle = new Map<string, { chunks: number; sweeps: number }>();
  private readonly spent = new Set<string>();
  private purgingSpent: Promise<void> | undefined;
  /** Removals under way, which the stream may not show yet. */
  private readonly purging = new Set<string>();
  private readonly stream: string;
  private readonly subject: string;

  constructor(
    private readonly context: ServiceContext,
    private readonly confirmOwnership: () => Promise<void>,
  ) {
    this.stream = context.bus.names.stream('blobs');
    this.subject = context.bus.names.streamSubject('blobs');
  }

  hold(blobs: Iterable<string>): void {
    for (const blob of blobs) addTo(this.references, blob, 1);
  }

  unhold(blobs: Iterable<string>): void {
    for (const blob of blobs) addTo(this.references, blob, -1);
  }

  /** Removes those that no item refers to. The sweep makes up for a failure. */
  discard(blobs: readonly string[]): void {
    for (const blob of blobs) if (this.isUnused(blob)) this.spent.add(blob);
    if (this.spent.size > 0) this.purgingSpent ??= this.purgeSpent();
  }

  /** A transfer is still using these. */
  touch(blobs: readonly string[]): void {
    for (const blob of blobs) this.idle.delete(blob);
  }

  /** Hold the blobs first, so that the answer stays true. */
  async isWhole({ ranges }: ExternalData): Promise<boolean> {
    for (const { blob, offset, length } of ranges) {
      if (!isBlobId(blob) || this.purging.has(blob)) return false;
      const chunks = (await this.chunkCounts(blob)).get(blob) ?? 0;
      if (chunks < chunksIn(offset + length)) return false;
    }
    return true;
  }

  /** Of all blobs, whether or not a bundle refers to them. */
  async totalBytes(): Promise<number> {
    const { streams } = await streamApi(this.context.bus);
    return (await streams.info(this.stream)).state.bytes;
  }

  /** Finds what a service left behind when it died in the middle of a transfer. */
  async sweep(): Promise<void> {
    const counts = await this.chunkCounts('*');
    const earlier = this.idle;
    this.idle = new Map();
    for (const [blob, chunks] of counts) {
      if (this.references.has(blob)) continue;
      const before = earlier.get(blob);
      const sweeps = before?.chunks === chunks ? before.sweeps + 1 : 0;
      if (sweeps < IDLE_SWEEPS) this.idle.set(blob, { chunks, sweeps });
      else this.discard([blob]);
    }
  }

  private async chunkCounts(blobPattern: string): Promise<Map<string, number>> {
    const { streams } = await streamApi(this.context.bus);
    const filter = { subjects_filter: `${this.subject}.${blobPattern}.*` };
    const { state } = await streams.info(this.stream, filter);
    const counts = new Map<string, number>();
    for (const subject of Object.keys(state.subjects ?? {})) {
      addTo(counts, subject.slice(this.subject.length + 1, subject.lastIndexOf('.')), 1);
    }
    return counts;
  }

  private isUnused(blob: string): boolean {
    return isBlobId(blob) && !this.references.has(blob);
  }

  /** In rounds, oldest first: the server flushes a note of each message that leaves out of turn. */
  private async purgeSpent(): Promise<void> {
    const failed = (error: unknown): void =>
      this.context.log.debug({ err: error }, 'a spent payload is left to the sweep');
    while (this.spent.size > 0) {
      const round: string[] = [];
      for (const blob of this.spent) if (round.push(blob) === PURGES_AT_ONCE) break;
      for (const blob of round) this.spent.delete(blob);
      const purgeRound = (): Promise<unknown> =>
        Promise.all(round.map((blob) => this.isUnused(blob) && this.purge(blob).catch(failed)));
      await this.confirmOwnership().then(purgeRound, failed);
    }
    this.purgingSpent = undefined;
  }

  private async purge(blob: string): Promise<void> {
    this.purging.add(blob);
    try {
      const { streams } = await streamApi(this.context.bus);
      await streams.purge(this.stream, { filter: `${this.subject}.${blob}.*` });
    } finally {
      this.purging.delete(blob);
    }
  }
}
