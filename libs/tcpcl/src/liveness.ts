/** Fewer bytes than this in a whole stall period is a trickle, not progress. */
const PROGRESS_BYTES = 256;

/** Tells, from tick to tick, how long each kind of activity has been absent. */
export class Liveness {
  private nowMs: number | undefined;
  private receivedBytes = 0;
  private progressBytes = 0;
  private sent = false;
  ageMs = 0;
  /** Since anything was received. */
  silentMs = 0;
  /** Since anything was sent. */
  quietMs = 0;
  /** Since an unfinished message or transfer last made progress. */
  stalledMs = 0;

  noteReceived(lengthBytes: number): void {
    this.receivedBytes += lengthBytes;
  }

  noteSent(): void {
    this.sent = true;
  }

  /** A transfer has been completed, however small. */
  noteProgress(): void {
    this.progressBytes = PROGRESS_BYTES;
  }

  /** Returns the time since the last tick. */
  tick(nowMs: number, reading: boolean, midTransfer: boolean): number {
    const elapsedMs = nowMs - (this.nowMs ?? nowMs);
    this.nowMs = nowMs;
    this.ageMs += elapsedMs;
    this.quietMs = this.sent ? 0 : this.quietMs + elapsedMs;
    this.silentMs = this.receivedBytes > 0 || !reading ? 0 : this.silentMs + elapsedMs;
    this.progressBytes += this.receivedBytes;
    const moving = this.progressBytes >= PROGRESS_BYTES || !reading || !midTransfer;
    this.stalledMs = moving ? 0 : this.stalledMs + elapsedMs;
    if (moving) this.progressBytes = 0;
    this.receivedBytes = 0;
    this.sent = false;
    return elapsedMs;
  }
}
