import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isExternal, type Data, type ExternalData } from '@caravan/bundle';
import { jetstream, type JetStreamClient } from '@nats-io/jetstream';
import type { Bus } from './bus/bus.js';
import { throughOutage } from './bus/outage.js';
import { streamApi } from './bus/streams.js';

/** A larger payload is stored as a blob and passed by reference. */
export const INLINE_PAYLOAD_BYTES = 256 * 1024;
/** A batch on the bus ends once it has this many bytes. */
export const BATCH_BYTES = 1024 * 1024;

const CHUNK_BYTES = 512 * 1024;
const CHUNKS_IN_FLIGHT = 4;
const SPARE_CHUNKS = 8;
/** How long a chunk must stay absent to count as gone: the server that answers may lag behind. */
const ABSENT_MS = { alone: 250, inCluster: 10_000 };
const RETRY_PAUSE_MS = 500;
/** The digit is the version of the chunk layout. */
const BLOB_ID = /^b1[0-9a-f]{32}$/;

export const isBlobId = (text: string): boolean => BLOB_ID.test(text);
export const chunksIn = (lengthBytes: number): number => Math.ceil(lengthBytes / CHUNK_BYTES);

/** The blobs that the data lies in, each once. */
export function blobsOf(data: Data | undefined): string[] {
  return data && isExternal(data) ? [...new Set(data.ranges.map(({ blob }) => blob))] : [];
}

export class BlobMissingError extends Error {
  override readonly name = 'BlobMissingError';

  constructor(blob: string) {
    super(`the stored payload ${JSON.stringify(blob)} is gone`);
  }
}

const spareChunks: Buffer[] = [];

/** Joins the parts in a buffer that is used again once `store` has succeeded. */
async function joining(
  parts: readonly Uint8Array[],
  store: (chunk: Uint8Array) => Promise<void>,
): Promise<void> {
  if (parts.length === 1 && parts[0]) return store(parts[0]);
  const buffer = spareChunks.pop() ?? Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let length = 0;
  for (const part of parts) {
    buffer.set(part, length);
    length += part.length;
  }
  await store(buffer.subarray(0, length));
  if (spareChunks.length < SPARE_CHUNKS) spareChunks.push(buffer);
}

/** Writes one blob. Await each `write`: that is the back-pressure. */
export class BlobWriter {
  readonly blob = `b1${randomBytes(16).toString('hex')}`;
  private gathered: Uint8Array[] = [];
  private gatheredBytes = 0;
  private length = 0;
  private chunks = 0;
  private readonly inFlight: Promise<void>[] = [];

  constructor(
    private readonly put: (blob: string, index: number, chunk: Uint8Array) => Promise<void>,
  ) {}

  /** The bytes must not change afterwards. */
  async write(bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + CHUNK_BYTES - this.gatheredBytes);
      this.gathered.push(part);
      this.gatheredBytes += part.length;
      this.length += part.length;
      at += part.length;
      if (this.gatheredBytes === CHUNK_BYTES) this.sendChunk();
      if (this.inFlight.length >= CHUNKS_IN_FLIGHT) await this.inFlight.shift();
    }
  }

  /** Resolves once every byte is on disk. */
  async finish(): Promise<ExternalData> {
    if (this.gatheredBytes > 0) this.sendChunk();
    await Promise.all(this.inFlight);
    return { ranges: [{ blob: this.blob, offset: 0, length: this.length }], length: this.length };
  }

  private sendChunk(): void {
    const stored = joining(this.gathered, (chunk) => this.put(this.blob, this.chunks++, chunk));
    stored.catch(() => undefined); // A later write or finish reports it.
    this.inFlight.push(stored);
    this.gathered = [];
    this.gatheredBytes = 0;
  }
}

/** Large payloads, as chunks in a stream that takes each subject once. */
export class BlobStore {
  private readonly client: JetStreamClient;

  constructor(private readonly bus: Bus) {
    this.client = jetstream(bus.connection);
  }

  writer(): BlobWriter {
    return new BlobWriter((blob, index, chunk) => this.putChunk(blob, index, chunk));
  }

  /** Yields the bytes in order, a chunk at a time, reading a little ahead. */
  async *read(data: Data): AsyncGenerator<Uint8Array> {
    if (data instanceof Uint8Array) return yield data;
    const ahead: Promise<Uint8Array>[] = [];
    for (const { blob, offset, length } of data.ranges) {
      for (let at = offset; at < offset + length;) {
        const start = at % CHUNK_BYTES;
        const end = Math.min(CHUNK_BYTES, start + offset + length - at);
        const part = this.getPart(blob, Math.floor(at / CHUNK_BYTES), start, end);
        part.catch(() => undefined); // Reported when its turn comes.
        ahead.push(part);
        at += end - start;
        if (ahead.length === CHUNKS_IN_FLIGHT) yield await (ahead.shift() as Promise<Uint8Array>);
      }
    }
    for (const part of ahead) yield await part;
  }

  /** For data that is known to be small. */
  async readAll(data: Data): Promise<Uint8Array> {
    const parts: Uint8Array[] = [];
    for await (const part of this.read(data)) parts.push(part);
    return Buffer.concat(parts);
  }

  private subject(blob: string, index: number): string {
    if (!isBlobId(blob)) throw new BlobMissingError(blob);
    return `${this.bus.names.streamSubject('blobs')}.${blob}.${index}`;
  }

  private async putChunk(blob: string, index: number, chunk: Uint8Array): Promise<void> {
    let attempts = 0;
    await throughOutage(this.bus, async () => {
      attempts++;
      try {
        await this.client.publish(this.subject(blob, index), chunk);
      } catch (error) {
        // An earlier attempt was stored, and only its acknowledgement was lost.
        if (attempts === 1 || !/maximum messages per subject/.test(String(error))) throw error;
      }
    });
  }

  private async getPart(
    blob: string,
    index: number,
    start: number,
    end: number,
  ): Promise<Uint8Array> {
    const { direct } = await streamApi(this.bus);
    const query = { last_by_subj: this.subject(blob, index) };
    const stream = this.bus.names.stream('blobs');
    const patienceMs = this.bus.connection.info?.cluster ? ABSENT_MS.inCluster : ABSENT_MS.alone;
    for (let waitedMs = 0; waitedMs < patienceMs;) {
      const chunk = await throughOutage(this.bus, () => direct.getMessage(stream, query));
      if (chunk !== null && chunk.data.length >= end) return chunk.data.subarray(start, end);
      const pauseMs = Math.min(20 + waitedMs, RETRY_PAUSE_MS);
      waitedMs += await sleep(pauseMs, pauseMs);
    }
    throw new BlobMissingError(blob);
  }
}
