import type { Turn } from '@caravan/contracts';

/** A batch waits for the one before it, and a quiet lane is remembered, for up to this many seconds. */
const PATIENCE_TICKS = 2;

interface Lane {
  /** The last batch that has ended. */
  number: number;
  /** Whether none of its bundles will be offered again. */
  whole: boolean;
  ticksLeft: number;
  readonly waiting: (() => void)[];
}

const wakeAll = ({ waiting }: Lane): void => waiting.splice(0).forEach((wake) => wake());

/** Keeps the batches of a link in order, although they come by different ways. */
export class Turns {
  private readonly lanes = new Map<string, Lane>();

  /** @param signal Aborts when the ticks end. */
  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', () => this.lanes.forEach(wakeAll));
  }

  /** Resolves with false if the batch would overtake a bundle of the one before it. */
  async comes({ lane: name, number, follows }: Turn): Promise<boolean> {
    if (!follows) return true;
    const lane = this.lane(name);
    while (lane.number < number - 1 && lane.ticksLeft > 0 && !this.signal.aborted) {
      await new Promise<void>((resolve) => lane.waiting.push(resolve));
    }
    return lane.number === number - 1 && lane.whole;
  }

  end({ lane: name, number }: Turn, whole: boolean): void {
    const lane = this.lane(name);
    if (number <= lane.number) return;
    Object.assign(lane, { number, whole });
    wakeAll(lane);
  }

  tick(): void {
    for (const [name, lane] of this.lanes) {
      if (--lane.ticksLeft > 0) continue;
      this.lanes.delete(name);
      wakeAll(lane);
    }
  }

  private lane(name: string): Lane {
    const lane = this.lanes.get(name) ?? { number: 0, whole: false, ticksLeft: 0, waiting: [] };
    lane.ticksLeft = PATIENCE_TICKS;
    this.lanes.set(name, lane);
    return lane;
  }
}
