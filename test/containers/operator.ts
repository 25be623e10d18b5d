import { expect } from 'vitest';
import { caravan, tempDir, writeFiles } from '../harness/index.js';

/** The `caravan` command of this checkout, aimed at a node in containers. */
export class Operator {
  private readonly credentials: string;

  constructor(
    public api: string,
    files: Record<string, string | Buffer>,
  ) {
    this.credentials = writeFiles(tempDir(), files);
  }

  async run(args: string[], input?: Uint8Array | string): Promise<string> {
    const env = { CARAVAN_API: this.api, CARAVAN_CREDENTIALS: this.credentials };
    const { status, stdout, stderr } = await caravan(args, { env, input });
    expect(status, `caravan ${args.join(' ')}: ${stderr}`).toBe(0);
    return stdout;
  }

  async json(...args: string[]) {
    const lines = (await this.run([...args, '--json'])).split('\n').filter(Boolean);
    return lines.map((line) => JSON.parse(line));
  }

  async ready() {
    return (await this.json('status', '--wait', '5m'))[0];
  }

  /** Each delivery has the `file` that holds its payload. */
  receive(endpoint: string, count: number) {
    const limits = ['--count', String(count), '--at-most-once', '--timeout', '8m'];
    return this.json('recv', endpoint, ...limits, '--out', tempDir());
  }
}
