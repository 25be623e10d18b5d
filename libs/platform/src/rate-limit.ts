/** A token bucket that holds one second's worth. */
export class RateLimit {
  private tokens: number;
  private filledAtMs = performance.now();

  constructor(private readonly perSecond: number) {
    this.tokens = perSecond;
  }

  /** A large cost may overdraw it, so that nothing waits for ever. */
  allows(cost = 1): boolean {
    const nowMs = performance.now();
    const earned = ((nowMs - this.filledAtMs) / 1000) * this.perSecond;
    this.tokens = Math.min(this.perSecond, this.tokens + earned);
    this.filledAtMs = nowMs;
    if (this.tokens < 1) return false;
    this.tokens -= cost;
    return true;
  }
}
