import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findNatsServer } from '@caravan/platform';
import { freePort } from './ports.js';
import { endProcess, owned, tempDir } from './resources.js';

const LOG_CHARACTERS = 256 * 1024;

/** One run of a server, as a process or in a container. */
export interface NatsRun {
  signal(name: NodeJS.Signals): void;
  end(): Promise<void>;
}

async function runAsProcess(configFile: string, onLog: (text: string) => void): Promise<NatsRun> {
  const server = findNatsServer();
  if (server === undefined) throw new Error('nats-server is missing: run `npm run setup`');
  const child = owned(
    spawn(server.path, ['-c', configFile], { stdio: ['ignore', 'ignore', 'pipe'] }),
  );
  child.stderr.on('data', (chunk) => onLog(String(chunk)));
  let tail = '';
  await new Promise<void>((resolve, reject) => {
    child.stderr.on('data', (chunk) => {
      tail = tail.slice(-4096) + String(chunk);
      if (tail.includes('Server is ready')) resolve();
    });
    child.once('close', () => reject(new Error(`nats-server ended:\n${tail}`)));
  });
  return { signal: (name) => child.kill(name), end: () => endProcess(child, 'SIGKILL') };
}

/**
 * A real nats-server with JetStream. It keeps its port and its store across restarts. If
 * CARAVAN_TEST_NATS_IMAGE names an image, testcontainers runs it.
 */
export class TestNats {
  private output = { text: '' };
  private run: NatsRun | undefined;

  constructor(
    readonly url: string,
    private readonly configFile: string,
  ) {}

  /** What the present run has logged. */
  get log(): string {
    return this.output.text;
  }

  async start(): Promise<void> {
    const output = (this.output = { text: '' });
    const onLog = (text: string): void => {
      output.text = (output.text + text).slice(-LOG_CHARACTERS);
    };
    const image = process.env.CARAVAN_TEST_NATS_IMAGE;
    this.run = image
      ? await (await import('./nats-container.js')).runInContainer(image, this.configFile, onLog)
      : await runAsProcess(this.configFile, onLog);
  }

  /** Kills it. */
  async stop(): Promise<void> {
    await this.run?.end();
  }

  async restart(): Promise<void> {
    await this.stop();
    await this.start();
  }

  pause(): void {
    this.run?.signal('SIGSTOP');
  }

  resume(): void {
    this.run?.signal('SIGCONT');
  }
}

/** Starts a server that lets anybody do anything, unless `extraConfig` says otherwise. */
export async function startNats(extraConfig = ''): Promise<TestNats> {
  const folder = tempDir();
  const address = `127.0.0.1:${await freePort()}`;
  const file = join(folder, 'nats.conf');
  writeFileSync(
    file,
    `listen: ${address}\nmax_payload: 8MB\njetstream { store_dir: "${folder}" }\n${extraConfig}\n`,
  );
  const nats = new TestNats(`nats://${address}`, file);
  await nats.start();
  return nats;
}
