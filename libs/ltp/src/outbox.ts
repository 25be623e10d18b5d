import type { Segment } from './segment.js';

/** Yields a session's next segment at the moment that it leaves, and nothing once it has no more. */
export type Source = (nowMs: number) => Segment | undefined;

/** More answers than this wait only if a peer floods a link that is closed. They are dropped. */
const MAX_ANSWERS = 10_000;

/** What waits for the link. Control traffic goes first, then repairs, then new blocks. */
export class Outbox {
  private readonly answers: Segment[] = [];
  private readonly queues = {
    control: new Set<Source>(),
    repair: new Set<Source>(),
    fresh: new Set<Source>(),
  };

  get hasFresh(): boolean {
    return this.queues.fresh.size > 0;
  }

  /** An acknowledgement, which belongs to no session and is never repeated. */
  answer(segment: Segment): void {
    if (this.answers.length < MAX_ANSWERS) this.answers.push(segment);
  }

  /** Returns what takes the source out again. */
  add(queue: keyof Outbox['queues'], source: Source): () => void {
    this.queues[queue].add(source);
    return () => this.queues[queue].delete(source);
  }

  next(nowMs: number): Segment | undefined {
    if (this.answers.length > 0) return this.answers.shift();
    for (const queue of Object.values(this.queues)) {
      for (const source of queue) {
        const segment = source(nowMs);
        if (segment) return segment;
        queue.delete(source);
      }
    }
    return undefined;
  }
}
