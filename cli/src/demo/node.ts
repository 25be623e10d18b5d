import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CaravanClient } from '@caravan/client';
import { stringify } from 'yaml';
import { connect } from '../connect.js';
import { UsageError } from '../exit.js';

const CARAVAN = process.argv[1] ?? 'caravan';
const LOG_LINES_ON_FAILURE = 8;

/** One node of the demo: an ordinary `caravan up`, used only through its API. */
export class DemoNode {
  readonly data: string;
  private up: ChildProcess | undefined;
  private connected: CaravanClient | undefined;

  constructor(
    folder: string,
    readonly name: string,
    readonly id: string,
  ) {
    this.data = join(folder, name);
  }

  get client(): CaravanClient {
    if (this.connected === undefined) throw new Error(`${this.name} has not started`);
    return this.connected;
  }

  async start(settings: object): Promise<void> {
    const [config, logFile] = [`${this.data}.yaml`, `${this.data}.log`];
    writeFileSync(config, stringify({ id: this.id, data: this.name, ...settings }));
    const log = openSync(logFile, 'a', 0o600);
    const up = (this.up = spawn(process.execPath, [CARAVAN, 'up', '--json', '--config', config], {
      // With the channel, a node stops by itself if the demo is killed.
      stdio: ['ignore', 'pipe', log, 'ipc'],
      // Three nodes cannot share one port.
      env: { ...process.env, CARAVAN_METRICS: '', OTEL_EXPORTER_PROMETHEUS_PORT: '0' },
    }));
    closeSync(log);
    const isReady = await new Promise<boolean>((resolve, reject) => {
      up.stdout?.on('data', () => resolve(true));
      up.once('exit', () => resolve(false)).once('error', reject);
    });
    if (!isReady) {
      const lines = readFileSync(logFile, 'utf8').trimEnd().split('\n');
      const why = lines.slice(-LOG_LINES_ON_FAILURE).join('\n');
      throw new UsageError(`the node "${this.name}" did not start; try \`caravan doctor\`\n${why}`);
    }
    this.connected = new CaravanClient(await connect({ data: this.data }));
  }

  async stop(): Promise<void> {
    this.connected?.close();
    const { up } = this;
    if (up?.pid === undefined || up.exitCode !== null || up.signalCode !== null) return;
    up.kill('SIGTERM');
    await once(up, 'exit');
  }
}
