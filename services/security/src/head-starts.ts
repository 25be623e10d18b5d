import type { Turn } from '@caravan/contracts';

/**
 * Holds a link's batch back until the one ahead of it has begun its last bundle. Side by side they
 * would end together, and the key service would then stand idle while both were stored.
 */
export class HeadStarts {
  private readonly ahead = new Map<string, Promise<void>>();

  /** Resolves with what to call once this batch has begun its last bundle. */
  async wait(turn: Turn | undefined): Promise<() => void> {
    if (turn === undefined) return () => undefined;
    const { lane, follows } = turn;
    const before = this.ahead.get(lane);
    let pass: () => void;
    const own = new Promise<void>((resolve) => (pass = resolve));
    this.ahead.set(lane, own);
    if (follows) await before;
    return () => {
      if (this.ahead.get(lane) === own) this.ahead.delete(lane);
      pass();
    };
  }
}
