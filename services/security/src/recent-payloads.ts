import { isExternal, type Data, type ExternalData } from '@caravan/bundle';
import type { DataStore, DataWriter } from '@caravan/crypto';

const MAX_PAYLOAD_BYTES = 2 * 2 ** 20;
const MAX_PAYLOADS = 6;

/**
 * A CRC, a MAC and a cipher each read the whole payload, one after another. With this, one of
 * moderate size crosses the bus only for the first. It is known by the object that names it and not
 * by its blob, so what was read for one request never stands in for the store in another.
 */
export class RecentPayloads implements DataStore {
  private readonly chunks = new Map<ExternalData, readonly Uint8Array[]>();

  constructor(private readonly store: DataStore) {}

  async *read(data: Data): AsyncGenerator<Uint8Array> {
    if (!isExternal(data) || data.length > MAX_PAYLOAD_BYTES) return yield* this.store.read(data);
    const known = this.chunks.get(data);
    if (known) return yield* known;
    const chunks: Uint8Array[] = [];
    for await (const chunk of this.store.read(data)) {
      chunks.push(chunk);
      yield chunk;
    }
    this.chunks.set(data, chunks);
    if (this.chunks.size > MAX_PAYLOADS) this.chunks.delete(this.chunks.keys().next().value!);
  }

  writer(): DataWriter {
    return this.store.writer();
  }
}
