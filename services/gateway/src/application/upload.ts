import type { Data } from '@caravan/bundle';
import type { Outcome } from '@caravan/contracts';
import {
  INLINE_PAYLOAD_BYTES,
  type BlobWriter,
  type PayloadRoom,
  type ServiceContext,
} from '@caravan/platform';
import { ApiError } from '../api-error.js';

/** The store had no room for a payload for as long as its sender would wait. */
export class NoRoomError extends Error {
  override readonly name = 'NoRoomError';

  constructor(readonly outcome: Outcome) {
    super(outcome.detail);
  }
}

/** A payload of unknown length: in memory while it is small, and in a blob once it is not. */
export class Upload {
  private start: Uint8Array[] = [];
  private length = 0;
  private writer: BlobWriter | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly room: PayloadRoom,
    private readonly signal: AbortSignal,
  ) {}

  get blob(): string | undefined {
    return this.writer?.blob;
  }

  async write(chunk: Uint8Array, waitMs: number): Promise<void> {
    const { api, storage } = this.context.config;
    this.length += chunk.length;
    this.refuseAbove('api.maxPayload', api.maxPayload);
    if (chunk.length > 0) this.start.push(chunk);
    if (this.length <= INLINE_PAYLOAD_BYTES) return;
    this.refuseAbove('storage.quota', storage.quota);
    const giveUpAtMs = performance.now() + waitMs;
    const givesUp = (): boolean =>
      this.signal.aborted || this.context.signal.aborted || performance.now() > giveUpAtMs;
    for (const part of this.start.splice(0)) {
      const shortage = await this.room.take(part.length, givesUp);
      if (shortage) throw new NoRoomError(shortage);
      await (this.writer ??= this.context.blobs.writer()).write(part);
    }
  }

  async finish(): Promise<Data> {
    return this.writer?.finish() ?? Buffer.concat(this.start);
  }

  private refuseAbove(setting: string, maxBytes: number): void {
    if (this.length <= maxBytes) return;
    const message = `the payload is larger than ${setting}, which is ${maxBytes} bytes`;
    throw new ApiError('INVALID_ARGUMENT', message);
  }
}
