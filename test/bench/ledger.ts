import { FIRST_SEQUENCE } from './traffic.js';

/** More than are ever under way. */
const SLOTS = 2 ** 20;
const STALL_MS = 30_000;

/** Which bundles are under way. Each has to arrive. */
export class Ledger {
  sent = 0;
  arrived = 0;
  /** A relay may send a bundle again after a time-out. That does not count as an arrival. */
  repeated = 0;
  latenciesMs: number[] = [];
  /** When the first bundle of this run arrived. */
  firstArrivalAtMs: number | undefined;
  private readonly sentAtMs = new Float64Array(SLOTS);
  private failure: Error | undefined;
  private wake: (() => void) | undefined;

  get underWay(): number {
    return this.sent - this.arrived;
  }

  startRun(): void {
    this.latenciesMs = [];
    this.repeated = 0;
    this.firstArrivalAtMs = undefined;
  }

  /** Gives the next sequence number. */
  depart(): number {
    const sequence = FIRST_SEQUENCE + this.sent++;
    this.sentAtMs[sequence % SLOTS] = performance.now();
    return sequence;
  }

  arrive(sequence: number): void {
    const sentAtMs = this.sentAtMs[sequence % SLOTS];
    const wasSent = sequence >= FIRST_SEQUENCE && sequence < FIRST_SEQUENCE + this.sent;
    if (!wasSent) throw new Error(`bundle ${sequence} arrived, but was never sent`);
    if (!sentAtMs) return void this.repeated++;
    const nowMs = performance.now();
    this.sentAtMs[sequence % SLOTS] = 0;
    this.arrived++;
    this.latenciesMs.push(nowMs - sentAtMs);
    this.firstArrivalAtMs ??= nowMs;
    this.progressed();
  }

  readonly fail = (error: unknown): void => {
    this.failure ??= error as Error;
    this.progressed();
  };

  progressed(): void {
    this.wake?.();
    this.wake = undefined;
  }

  /** Tries the step after each piece of progress, until it says that it is done. */
  async until(step: () => boolean): Promise<void> {
    const stalled = setTimeout(
      () => this.fail(new Error(`nothing moves, with ${this.underWay} bundles under way`)),
      STALL_MS,
    );
    while (!this.failure && !step()) {
      await new Promise<void>((resolve) => (this.wake = resolve));
      stalled.refresh();
    }
    clearTimeout(stalled);
    if (this.failure) throw this.failure;
  }
}
