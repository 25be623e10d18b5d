import { BlobMissingError, type BlobStore } from '@caravan/platform';
import type { Transfer, TransferResult } from '../link.js';

/** Starts to fetch a bundle's payload at once, and yields the bundle only when that has begun to come. */
export function readAhead(blobs: BlobStore, { bytes }: Transfer): AsyncIterable<Uint8Array> {
  const chunks = bytes.payload && blobs.read(bytes.payload);
  const first = chunks?.next();
  first?.catch(() => undefined); // Reported to the reader, if there ever is one.
  return (async function* () {
    const start = await first;
    yield bytes.head;
    if (chunks && start && !start.done) {
      yield start.value;
      yield* chunks;
    }
    if (bytes.tail.length > 0) yield bytes.tail;
  })();
}

/** For links that send a bundle as one datagram or block, and so have a size limit. */
export async function readWhole(blobs: BlobStore, { bytes }: Transfer): Promise<Uint8Array> {
  if (bytes.payload === undefined) return bytes.head;
  return Buffer.concat([bytes.head, await blobs.readAll(bytes.payload), bytes.tail]);
}

export function resultOfReadError(error: unknown): TransferResult {
  return error instanceof BlobMissingError ? 'missing' : 'broken';
}
