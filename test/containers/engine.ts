import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { getContainerRuntimeClient, Wait } from 'testcontainers';

export const IMAGE = process.env.CARAVAN_IMAGE || 'caravan-lab';
/** Two dozen processes may be starting at once on a small machine. */
export const PATIENCE_MS = 300_000;
const MAX_RESTARTS = 2;

/** For containers that may end at once, or that need others before they are ready. */
export const noWait = () =>
  Object.assign(Wait.forAll([]), { waitUntilReady: async () => undefined });

export function composeCommand(): string[] {
  const hasPlugin = spawnSync('docker', ['compose', 'version']).status === 0;
  return hasPlugin ? ['docker', 'compose'] : ['docker-compose'];
}

/** A container in any state, which testcontainers' own class is not. */
export class Container {
  private constructor(
    private readonly client,
    readonly handle,
  ) {}

  static async withId(id: string): Promise<Container> {
    const client = (await getContainerRuntimeClient()).container;
    return new Container(client, client.getById(id));
  }

  inspect() {
    return this.handle.inspect();
  }

  exec(...command: string[]): Promise<{ exitCode: number; stdout: string; output: string }> {
    return this.client.exec(this.handle, command);
  }

  async log(): Promise<string> {
    const frames: Buffer = await this.handle.logs({ stdout: true, stderr: true });
    let text = '';
    for (let at = 0; at < frames.length;) {
      const end = at + 8 + frames.readUInt32BE(at + 4);
      text += frames.subarray(at + 8, end);
      at = end;
    }
    return text;
  }

  async exitCode(): Promise<number> {
    await this.until('end', async (state) => state === 'exited');
    return (await this.inspect()).State.ExitCode;
  }

  /** Waits for a command to succeed inside. */
  passes(...command: string[]): Promise<void> {
    const succeeds = async () => (await this.exec(...command).catch(() => undefined))?.exitCode;
    return this.until(`pass ${command.join(' ')}`, async () => (await succeeds()) === 0);
  }

  /** Gives up at once on a container that has ended or keeps failing, and shows its log. */
  private async until(what: string, holds: (state: string) => Promise<boolean>): Promise<void> {
    for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(1000)) {
      const { Name, State, RestartCount } = await this.inspect();
      if (await holds(State.Status)) return;
      if (State.Status === 'exited' || RestartCount > MAX_RESTARTS || Date.now() > deadline) {
        throw new Error(`${Name} did not ${what}:\n${(await this.log()).slice(-3000)}`);
      }
    }
  }
}
