import { CaravanClient, operatorApi } from '@caravan/client';
import type { ProcessRecord } from '@caravan/platform';
import { TestNode, waitFor, type NodeOptions } from '../harness/index.js';
import { Clock } from './clock.js';

/** Throws if the supervisor's record names a process that is gone. */
const isRunning = ({ pid, ready }: ProcessRecord): boolean => ready && process.kill(pid, 0);

/** One node of the network, with a clock of its own and an application's connection to it. */
export class Site {
  readonly clock = new Clock();
  readonly node: TestNode;
  client!: CaravanClient;
  private earlierLog = '';

  constructor(
    readonly name: string,
    readonly id: string,
    options: NodeOptions,
  ) {
    this.node = new TestNode({ ...options, env: this.clock.env });
  }

  get endpoint(): string {
    return this.id.replace(/0$/, '1');
  }

  /** Of all its runs. */
  get log(): string {
    return this.earlierLog + (this.node.up?.stderr ?? '');
  }

  async start(program?: string): Promise<void> {
    this.earlierLog = this.log;
    await this.node.start(program);
    this.client ??= new CaravanClient({
      ...this.node.access,
      address: () => this.node.record.api,
      patienceMs: Infinity,
    });
  }

  /** Sends SIGTERM. The function that it returns waits until the process has ended. */
  drain(pid: number): () => Promise<void> {
    process.kill(pid, 'SIGTERM');
    const isGone = (): boolean => this.node.record.processes.every((one) => one.pid !== pid);
    return async () => void (await waitFor('the process to end', isGone));
  }

  /** Until the supervisor has every process running and ready. */
  async whole(): Promise<void> {
    const expected = this.node.config.replicas * 6;
    await waitFor(`every process of ${this.name}`, () => {
      const { processes } = this.node.record;
      const services = processes.filter(({ service }) => service !== 'nats');
      return services.length === expected && processes.every(isRunning);
    });
  }

  /** As `held` last saw them. */
  queues: readonly object[] | undefined;

  /** How many bundles it holds, or nothing if it does not say. */
  async held(): Promise<number | undefined> {
    const { inventory } = await operatorApi(this.client.connection).getStatus();
    this.queues = inventory?.queues;
    return inventory?.queues.reduce((sum, { bundles }) => sum + bundles, 0);
  }
}
