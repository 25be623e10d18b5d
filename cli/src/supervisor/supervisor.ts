import { SERVICE_NAMES, type Logger, type ProcessRecord } from '@caravan/platform';
import { UsageError } from '../exit.js';
import { Child, type Launch } from './child.js';
import { Reaper } from './orphans.js';

type Name = ProcessRecord['service'];

/** The edges finish what they have begun while the services behind them still answer. */
const STOP_ORDER: readonly (readonly Name[])[] = [
  ['cla', 'gateway'],
  ['security', 'custody'],
  ['routing', 'keys'],
  ['nats'],
];
const STOP_GRACE_MS = 5000;
const FAILED_STARTS = 5;

export interface Plan {
  /** How to start each process. There is no `nats` on an external bus. */
  readonly launches: Partial<Record<Name, Launch>>;
  readonly replicas: number;
  readonly onChange: (processes: ProcessRecord[]) => void;
}

/** Keeps the processes of one node running. */
export class Supervisor {
  private readonly children: Child[] = [];
  private readonly reaper = new Reaper();
  private starting: { resolve(): void; reject(error: Error): void } | undefined;
  private stopping = false;

  constructor(
    private readonly plan: Plan,
    private readonly log: Logger,
  ) {}

  /**
   * Resolves when all are ready, and rejects if one cannot start. From then on nothing makes it give
   * up. Further replicas follow the first, which has made the streams and the token.
   */
  async start(): Promise<void> {
    for (const name of ['nats', ...SERVICE_NAMES] as const) this.add(name, 0);
    await this.allReady();
    if (this.plan.replicas === 1) return;
    for (let replica = 1; replica < this.plan.replicas; replica++) {
      for (const name of SERVICE_NAMES) this.add(name, replica);
    }
    await this.allReady();
  }

  async stop(): Promise<void> {
    this.retire();
    for (const names of STOP_ORDER) {
      const stage = this.children.filter(({ service }) => names.includes(service));
      // One that is still starting has nothing to drain.
      await Promise.all(stage.map((child) => child.stop(child.ready ? STOP_GRACE_MS : 0)));
    }
    await this.reaper.dismiss();
  }

  kill(): void {
    this.retire();
    for (const child of this.children) child.kill();
  }

  private retire(): void {
    this.stopping = true;
    for (const child of this.children) child.retire();
  }

  private add(name: Name, replica: number): void {
    const launch = this.plan.launches[name];
    if (launch === undefined || this.stopping) return;
    const onFailure = (reason: string, lasting: boolean, times: number): void => {
      if (this.starting === undefined || (!lasting && times < FAILED_STARTS)) return;
      this.retire();
      this.starting.reject(new UsageError(`${name} cannot start: ${reason}`));
    };
    const events = { onChange: () => this.changed(), onFailure };
    const child = new Child(name, replica, launch, events, this.log);
    this.children.push(child);
    child.start();
  }

  private async allReady(): Promise<void> {
    await new Promise<void>((resolve, reject) => (this.starting = { resolve, reject }));
    this.starting = undefined;
  }

  private changed(): void {
    const processes = this.children.flatMap((child) => child.records());
    this.reaper.watch(processes.map(({ pid }) => pid));
    this.plan.onChange(processes);
    if (this.children.every(({ ready }) => ready)) this.starting?.resolve();
  }
}
