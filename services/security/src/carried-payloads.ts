import {
  isExternal,
  locatePayload,
  NO_BYTES,
  unlessMalformed,
  type BundleBytes,
  type Data,
  type ExternalData,
} from '@caravan/bundle';
import type { DataStore, DataWriter } from '@caravan/crypto';
import { INLINE_PAYLOAD_BYTES, type BlobStore, type BlobWriter } from '@caravan/platform';

/** A large payload that came in the request. It has a blob's name, and is not yet written. */
interface Carried {
  readonly writer: BlobWriter;
  bytes: Uint8Array;
}

/**
 * The blob store, and in front of it the large payloads of the requests that are being judged. One
 * that is encrypted or decrypted here is then never written as it came.
 */
export class CarriedPayloads implements DataStore {
  private readonly carried = new Map<string, Carried>();

  constructor(private readonly store: BlobStore) {}

  /** The same bundle, with a large payload by reference. `release` has to follow. */
  takeOut<Bytes extends BundleBytes>(bundle: Bytes): Bytes {
    const { head: whole } = bundle;
    if (whole.length <= INLINE_PAYLOAD_BYTES || bundle.payload || bundle.tail.length > 0) {
      return bundle;
    }
    const located = unlessMalformed(() => locatePayload(whole));
    if (typeof located !== 'object') return bundle;
    const { offset, length } = located;
    if (length <= INLINE_PAYLOAD_BYTES || offset + length > whole.length) return bundle;
    const writer = this.store.writer();
    this.carried.set(writer.blob, { writer, bytes: whole.subarray(offset, offset + length) });
    const payload = { ranges: [{ blob: writer.blob, offset: 0, length }], length };
    const [head, tail] = [whole.subarray(0, offset), whole.subarray(offset + length)];
    return { ...bundle, head, payload, tail, payloadCrc: undefined };
  }

  /** Writes the carried payloads that the data refers to, and tells of each before it starts. */
  async write(data: ExternalData, writing: (blob: string) => void): Promise<void> {
    for (const { blob } of data.ranges) {
      const carried = this.carried.get(blob);
      if (carried === undefined) continue;
      const { writer, bytes } = carried;
      this.forget(blob);
      writing(blob);
      await writer.write(bytes);
      await writer.finish();
    }
  }

  release({ ranges }: ExternalData): void {
    for (const { blob } of ranges) this.forget(blob);
  }

  async *read(data: Data): AsyncGenerator<Uint8Array> {
    if (!isExternal(data) || !data.ranges.some(({ blob }) => this.carried.has(blob))) {
      return yield* this.store.read(data);
    }
    for (const range of data.ranges) {
      const { blob, offset, length } = range;
      const bytes = this.carried.get(blob)?.bytes.subarray(offset, offset + length);
      yield* this.store.read(bytes ?? { ranges: [range], length });
    }
  }

  writer(): DataWriter {
    return this.store.writer();
  }

  private forget(blob: string): void {
    const carried = this.carried.get(blob);
    // The Map's discarded tables would keep the bytes until a full collection.
    if (carried) carried.bytes = NO_BYTES;
    this.carried.delete(blob);
  }
}
