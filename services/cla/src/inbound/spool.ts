import type { ExternalData } from '@caravan/contracts';
import type { BlobWriter } from '@caravan/platform';
import type { Cla } from '../cla.js';

export interface SpoolOwner {
  readonly progressed: () => void;
  /** If given, the payload is given up when the store has had no room for `links.stallTimeout`. */
  readonly starved?: ((detail: string) => void) | undefined;
}

/**
 * The last step of each owner's spools. One payload's chunks all go before the next one's, so that they
 * are also purged in order: the server flushes a note of each message that leaves out of turn.
 */
const lastSteps = new WeakMap<SpoolOwner, Promise<void>>();

/** Takes a payload as fast as it is parsed, and writes it to blobs in order behind that. */
export class Spool {
  /** Bytes taken and not yet handed to the store. The caller stops reading when there are many. */
  queuedBytes = 0;
  lengthBytes = 0;
  readonly blobs: string[] = [];
  private writer: BlobWriter | undefined;
  private readonly stored: ReturnType<BlobWriter['finish']>[] = [];
  private failure: Error | undefined;
  private discarded = false;

  constructor(
    private readonly cla: Cla,
    private readonly owner: SpoolOwner,
  ) {}

  write(bytes: Uint8Array): void {
    const writer = (this.writer ??= this.newWriter());
    this.lengthBytes += bytes.length;
    this.queuedBytes += bytes.length;
    void this.enqueue(() => this.writeWithRoom(writer, bytes), bytes.length);
  }

  /** Resolves with all that was written before the call, once that is on disk. */
  async flush(): Promise<ExternalData> {
    const { writer, lengthBytes: length } = this;
    this.writer = undefined;
    const count = this.blobs.length;
    await this.enqueue(() => {
      if (writer === undefined) return;
      const stored = writer.finish();
      stored.catch((cause: unknown) => this.fail(cause));
      this.stored.push(stored);
    }, 0);
    const parts = await Promise.all(this.stored.slice(0, count)).catch(() => []);
    if (this.failure) throw this.failure;
    return { ranges: parts.flatMap(({ ranges }) => ranges), length };
  }

  discard(): void {
    this.discarded = true;
    const remove = (): void => this.cla.renewals.discard(this.blobs);
    this.flush().then(remove, remove);
  }

  private async writeWithRoom(writer: BlobWriter, bytes: Uint8Array): Promise<void> {
    if (this.discarded) return;
    const { room, deadline, context } = this.cla;
    const patienceMs = this.owner.starved ? context.config.links.stallTimeout : Infinity;
    const giveUpAtMs = performance.now() + patienceMs;
    const givesUp = (): boolean =>
      this.discarded || deadline.aborted || performance.now() > giveUpAtMs;
    const shortage = await room.take(bytes.length, givesUp);
    if (shortage === undefined) return writer.write(bytes);
    if (this.discarded) return;
    this.owner.starved?.(`there is no room for a payload: ${shortage.detail}`);
    throw new Error(shortage.detail);
  }

  private newWriter(): BlobWriter {
    const writer = this.cla.context.blobs.writer();
    this.blobs.push(writer.blob);
    this.cla.renewals.hold([writer.blob]);
    return writer;
  }

  private enqueue(step: () => Promise<void> | void, lengthBytes: number): Promise<void> {
    const done = (lastSteps.get(this.owner) ?? Promise.resolve()).then(async () => {
      try {
        if (!this.failure) await step();
      } catch (cause) {
        this.fail(cause);
      }
      this.queuedBytes -= lengthBytes;
      this.owner.progressed();
    });
    lastSteps.set(this.owner, done);
    return done;
  }

  private fail(cause: unknown): void {
    this.failure ??= new Error('the payload could not be stored', { cause });
  }
}
