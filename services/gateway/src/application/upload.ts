import type { Data } from '@caravan/bundle';
import { INLINE_PAYLOAD_BYTES, type BlobStore, type BlobWriter } from '@caravan/platform';
import { ApiError } from '../api-error.js';

/** A payload of unknown length: in memory while it is small, and in a blob once it is not. */
export class Upload {
  private start: Uint8Array[] = [];
  private length = 0;
  private writer: BlobWriter | undefined;

  constructor(
    private readonly blobs: BlobStore,
    private readonly maxBytes: number,
  ) {}

  get blob(): string | undefined {
    return this.writer?.blob;
  }

  async write(chunk: Uint8Array): Promise<void> {
    this.length += chunk.length;
    if (this.length > this.maxBytes) {
      const message = `the payload is larger than api.maxPayload, which is ${this.maxBytes} bytes`;
      throw new ApiError('INVALID_ARGUMENT', message);
    }
    if (chunk.length > 0) this.start.push(chunk);
    if (this.length <= INLINE_PAYLOAD_BYTES) return;
    this.writer ??= this.blobs.writer();
    for (const part of this.start.splice(0)) await this.writer.write(part);
  }

  async finish(): Promise<Data> {
    return this.writer?.finish() ?? Buffer.concat(this.start);
  }
}
