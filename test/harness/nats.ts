import { spawn, type ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findNatsServer } from '@caravan/platform';
import { freePort } from './ports.js';
import { endProcess, owned, tempDir } from './resources.js';

const LOG_CHARACTERS = 256 * 1024;

/** A real nats-server with JetStream. It keeps its port and its store across restarts. */
export class TestNats {
  /** What the present run has logged. */
  log = '';
  private child: ChildProcess | undefined;

  constructor(
    readonly url: string,
    private readonly configFile: string,
  ) {}

  async start(): Promise<void> {
    const server = findNatsServer();
    if (server === undefined) throw new Error('nats-server is missing: run `npm run setup`');
    const child = owned(
      spawn(server.path, ['-c', this.configFile], { stdio: ['ignore', 'ignore', 'pipe'] }),
    );
    this.child = child;
    this.log = '';
    await new Promise<void>((resolve, reject) => {
      child.stderr.on('data', (chunk) => {
        if (this.child === child) this.log = (this.log + String(chunk)).slice(-LOG_CHARACTERS);
        if (this.log.includes('Server is ready')) resolve();
      });
      child.once('close', () => reject(new Error(`nats-server ended:\n${this.log.slice(-4096)}`)));
    });
  }

  /** Kills it. */
  async stop(): Promise<void> {
    if (this.child) await endProcess(this.child, 'SIGKILL');
  }

  async restart(): Promise<void> {
    await this.stop();
    await this.start();
  }

  pause(): void {
    this.child?.kill('SIGSTOP');
  }

  resume(): void {
    this.child?.kill('SIGCONT');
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
