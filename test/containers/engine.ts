import { spawnSync } from 'node:child_process';
import { getContainerRuntimeClient, Wait } from 'testcontainers';
import { waitFor } from '../harness/wait.js';

export const IMAGE = process.env.CARAVAN_IMAGE || 'caravan-lab';
/** Two dozen processes may be starting at once on a small machine. */
export const PATIENCE_MS = 300_000;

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
    const ended = async () => {
      const { State } = await this.inspect();
      return State.Status === 'exited' && State;
    };
    return (await this.until('its end', ended)).ExitCode;
  }

  /** Waits for a command to succeed inside. */
  async passes(...command: string[]): Promise<void> {
    await this.until(command.join(' '), async () => {
      if ((await this.exec(...command)).exitCode === 0) return true;
      await new Promise((resolve) => setTimeout(resolve, 1000));
    });
  }

  private until<T>(what: string, probe: () => Promise<T>) {
    return waitFor(what, probe, PATIENCE_MS).catch(async (cause) => {
      const { Name } = await this.inspect();
      throw new Error(`${Name}: ${cause.message}\n${(await this.log()).slice(-3000)}`, { cause });
    });
  }
}
