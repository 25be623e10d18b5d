import { spawn, type ChildProcessWithoutNullStreams, type StdioOptions } from 'node:child_process';
import { join } from 'node:path';
import { endProcess, owned, REPO_ROOT } from './resources.js';

export const CARAVAN = join(REPO_ROOT, 'dist/caravan.js');

/**
 * A test's processes end before V8's optimising compiler has paid for itself, and services inherit
 * the flags of `up`. Benchmarks, soaks and the long fault run have none.
 */
const NODE_FLAGS = process.env.VITEST && !process.env.CARAVAN_SOAK ? ['--no-opt'] : [];

export interface CliOptions {
  readonly input?: string | Uint8Array;
  readonly cwd?: string;
  readonly env?: Record<string, string>;
  /** Another build than the one in dist/. */
  readonly program?: string;
}

export interface CliResult {
  /** Null if a signal ended it. */
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
  /** Standard output, undecoded. */
  readonly bytes: Buffer;
}

/** The built command, running. What it has printed so far can be read at any time. */
export class CliProcess {
  readonly child: ChildProcessWithoutNullStreams;
  readonly result: Promise<CliResult>;
  stderr = '';
  private readonly output: Buffer[] = [];

  constructor(args: readonly string[], { input, cwd, env, program = CARAVAN }: CliOptions = {}) {
    const options = { cwd, env: { ...process.env, ...env } };
    // Through the channel, a node notices that the test has been killed.
    const stdio: StdioOptions = args[0] === 'up' ? ['pipe', 'pipe', 'pipe', 'ipc'] : 'pipe';
    const child = spawn(process.execPath, [...NODE_FLAGS, program, ...args], { ...options, stdio });
    this.child = owned(child as ChildProcessWithoutNullStreams);
    this.child.stdin.on('error', () => undefined).end(input);
    this.child.stdout.on('data', (chunk: Buffer) => this.output.push(chunk));
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.result = new Promise((resolve) => {
      this.child.once('close', (status) => {
        const { stdout, stderr } = this;
        resolve({ status, stdout, stderr, bytes: Buffer.concat(this.output) });
      });
    });
  }

  get stdout(): string {
    return Buffer.concat(this.output).toString();
  }

  get ended(): boolean {
    return this.child.exitCode !== null || this.child.signalCode !== null;
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<CliResult> {
    await endProcess(this.child, signal);
    return this.result;
  }
}

/** Runs `caravan ARGS` to its end. */
export function caravan(args: readonly string[], options?: CliOptions): Promise<CliResult> {
  return new CliProcess(args, options).result;
}
