/** A token bucket that holds one second's worth. A bundle may overdraw it, so that none starves. */
export class RsaBudget {
  private left: number;
  private filledAtMs: number | undefined;

  constructor(private readonly perSecond: number) {
    this.left = perSecond;
  }

  take(operations: number, nowMs: number): boolean {
    const earned = ((nowMs - (this.filledAtMs ?? nowMs)) * this.perSecond) / 1000;
    this.left = Math.min(this.perSecond, this.left + earned);
    this.filledAtMs = nowMs;
    if (this.left < 1) return false;
    this.left -= operations;
    return true;
  }
}
