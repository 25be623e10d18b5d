import type { ChildProcess } from 'node:child_process';
import type { Logger, ProcessRecord } from '@caravan/platform';

const FIRST_RESTART_MS = 100;
const SLOWEST_RESTART_MS = 2000;
/** After this long a child counts as sound, and its next restart is a quick one again. */
const SOUND_AFTER_MS = 10_000;

/** What a process tells its supervisor. */
export type Report =
  | { readonly state: 'ready' }
  /** `lasting` if another start would fail in the same way. */
  | { readonly state: 'failed'; readonly reason: string; readonly lasting: boolean };

export type Launch = (report: (report: Report) => void) => ChildProcess;

export interface ChildEvents {
  /** The process has started, become ready or ended. */
  onChange(): void;
  /** It has ended by a failure of its own, for the `times`th time since it was last ready. */
  onFailure(reason: string, lasting: boolean, times: number): void;
}

/** One process of the node, started again whenever it ends. */
export class Child {
  ready = false;
  private process: ChildProcess | undefined;
  private ended: Promise<void> = Promise.resolve();
  private restart: NodeJS.Timeout | undefined;
  private restartMs = FIRST_RESTART_MS;
  private failures = 0;
  private stopping = false;

  constructor(
    readonly service: ProcessRecord['service'],
    private readonly replica: number,
    private readonly launch: Launch,
    private readonly events: ChildEvents,
    private readonly log: Logger,
  ) {}

  records(): ProcessRecord[] {
    const { service, replica, ready } = this;
    const pid = this.process?.pid;
    return pid === undefined ? [] : [{ service, replica, pid, ready }];
  }

  start(): void {
    if (this.stopping) return;
    const startedAt = performance.now();
    let failure: Extract<Report, { state: 'failed' }> | undefined;
    const child = this.launch((report) => {
      if (report.state === 'failed') return void (failure ??= report);
      if (this.process !== child) return;
      this.ready = true;
      this.failures = 0;
      this.events.onChange();
    });
    this.process = child;
    child.on('error', ({ message }) => {
      failure ??= { state: 'failed', reason: message, lasting: false };
    });
    this.ended = new Promise((resolve) => {
      child.once('close', (status, signal) => {
        this.process = undefined;
        this.ready = false;
        this.events.onChange();
        resolve();
        if (this.stopping) return;
        const how = signal ? `by ${signal}` : `with status ${status}`;
        if (failure ?? status) {
          const reason = failure?.reason ?? `it ended ${how}`;
          this.events.onFailure(reason, failure?.lasting ?? false, ++this.failures);
        }
        this.startAgain(how, performance.now() - startedAt);
      });
    });
    this.events.onChange();
  }

  /** From now on it is not started again. */
  retire(): void {
    this.stopping = true;
    clearTimeout(this.restart);
  }

  /** Asks the process to drain, and kills it if that takes too long. */
  async stop(graceMs: number): Promise<void> {
    this.retire();
    this.process?.kill('SIGTERM');
    this.process?.kill('SIGCONT');
    const overdue = setTimeout(() => this.kill(), graceMs);
    await this.ended;
    clearTimeout(overdue);
  }

  kill(): void {
    this.process?.kill('SIGKILL');
  }

  private startAgain(how: string, livedMs: number): void {
    if (this.stopping) return;
    if (livedMs > SOUND_AFTER_MS) this.restartMs = FIRST_RESTART_MS;
    this.log.warn({ replica: this.replica }, `${this.service} ended ${how}; starting it again`);
    this.restart = setTimeout(() => this.start(), this.restartMs);
    this.restartMs = Math.min(this.restartMs * 2, SLOWEST_RESTART_MS);
  }
}
