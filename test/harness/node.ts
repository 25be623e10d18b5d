import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  loadConfig,
  readNodeRecord,
  type Config,
  type NodeRecord,
  type ProcessRecord,
} from '@caravan/platform';
import { stringify } from 'yaml';
import { caravan, CliProcess, type CliOptions, type CliResult } from './cli.js';
import { tempDir } from './resources.js';
import { waitFor } from './wait.js';

const START_TIMEOUT_MS = 110_000;

type Service = ProcessRecord['service'];

export interface NodeOptions {
  /** Settings as they would stand in the configuration file. */
  readonly settings?: Record<string, unknown>;
  /** Flags of `caravan up`, besides `--config` and `--data`. */
  readonly args?: readonly string[];
  readonly data?: string;
  readonly env?: Record<string, string>;
  /** Another build than the one in dist/. */
  readonly program?: string;
}

export type LogLine = Record<string, unknown> & { level: string; service: string; msg: string };

/** A whole node under `caravan up`. It keeps its folder and its ports across restarts. */
export class TestNode {
  readonly data: string;
  /** The present run of `caravan up`. */
  up!: CliProcess;
  private readonly args: string[];

  constructor(private readonly options: NodeOptions = {}) {
    const folder = tempDir();
    this.data = options.data ?? join(folder, 'data');
    this.args = ['up', '--data', this.data, ...(options.args ?? [])];
    if (options.settings === undefined) return;
    writeFileSync(join(folder, 'node.yaml'), stringify(options.settings));
    this.args.push('--config', join(folder, 'node.yaml'));
  }

  get record(): NodeRecord {
    const record = readNodeRecord(this.data);
    if (record === undefined) throw new Error(`no node has run in ${this.data}`);
    return record;
  }

  /** The effective configuration. */
  get config(): Config {
    return loadConfig(this.record.config);
  }

  /** The first URL that it listens on. Without `listen`, that is TCPCL on a free port. */
  get url(): string {
    return this.record.listen[0] ?? '';
  }

  /** For a `Connection` of @caravan/client, as the operator. */
  get access(): { address: string; credentials: string } {
    return { address: this.record.api, credentials: join(this.record.credentials, 'operator') };
  }

  /** The log of the present run. */
  logs(): LogLine[] {
    const lines = this.up.stderr.split('\n').slice(0, -1);
    return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line) as LogLine);
  }

  async start(program = this.options.program): Promise<this> {
    const up = (this.up = new CliProcess(this.args, { env: this.options.env, program }));
    const settled = (): boolean => up.ended || up.stdout !== '';
    await waitFor('the node', settled, START_TIMEOUT_MS).catch(() => up.stop('SIGKILL'));
    if (up.ended) throw new Error(`the node did not start:\n${up.stderr}`);
    return this;
  }

  /** As Ctrl-C does. */
  stop(): Promise<CliResult> {
    return this.up.stop('SIGINT');
  }

  /** Kills all its processes at once. */
  async kill(): Promise<void> {
    for (const { pid } of this.up.ended ? [] : this.record.processes) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has just ended by itself.
      }
    }
    await this.up.stop('SIGKILL');
  }

  /** Runs a command on this node. */
  cli(args: readonly string[], options?: CliOptions): Promise<CliResult> {
    return caravan([...args, '--data', this.data], options);
  }

  pidOf(service: Service, replica = 0): number {
    const found = this.find(service, replica);
    if (found === undefined) throw new Error(`${service} is not running`);
    return found.pid;
  }

  /** Kills one process, and resolves when the supervisor's new one is ready. */
  async killService(service: Service, replica = 0): Promise<void> {
    const pid = this.pidOf(service, replica);
    process.kill(pid, 'SIGKILL');
    await waitFor(`${service} to start again`, () => {
      const next = this.find(service, replica);
      return next?.pid !== pid && next?.ready;
    });
  }

  /** Freezes one process, and returns the function that lets it go on. */
  pauseService(service: Service, replica = 0): () => void {
    const pid = this.pidOf(service, replica);
    process.kill(pid, 'SIGSTOP');
    return () => void process.kill(pid, 'SIGCONT');
  }

  private find(service: Service, replica: number): ProcessRecord | undefined {
    return this.record.processes.find((one) => one.service === service && one.replica === replica);
  }
}

/** Resolves once every service is ready. The node is killed after the test file, at the latest. */
export function startNode(options?: NodeOptions): Promise<TestNode> {
  return new TestNode(options).start();
}
