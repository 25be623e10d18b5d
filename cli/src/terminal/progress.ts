import { formatBytes } from '@caravan/wording';
import { printable } from './text.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 24;

/** A bar on standard error. It shows only on a terminal, and only if the transfer takes a while. */
export class ProgressBar {
  private readonly startedAt = performance.now();
  private drawnAt = this.startedAt;

  constructor(
    private readonly label: string,
    private readonly totalBytes?: number,
  ) {}

  update(doneBytes: number): void {
    const now = performance.now();
    if (!process.stderr.isTTY || now - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = now;
    const rate = `${formatBytes((doneBytes * 1000) / (now - this.startedAt))}/s`;
    const line = `${printable(this.label)} ${this.amount(doneBytes)}  ${rate}`;
    process.stderr.write(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  }

  clear(): void {
    if (this.drawnAt !== this.startedAt) process.stderr.write('\r\x1b[K');
  }

  private amount(doneBytes: number): string {
    if (!this.totalBytes) return formatBytes(doneBytes);
    const share = Math.min(1, doneBytes / this.totalBytes);
    const bar = '#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
    return `[${bar}] ${Math.floor(share * 100)}% of ${formatBytes(this.totalBytes)}`;
  }
}
