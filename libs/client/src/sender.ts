import {
  ApplicationServiceService,
  Transmission,
  Verdict,
  type Parcel,
  type SendLargeRequest,
  type SendResult,
  type Stamp,
} from '@caravan/contracts';
import type { Connection, Fields } from './connection.js';
import { CaravanError, isOutage, SendError, type ErrorCode } from './errors.js';
import { Stamps } from './stamps.js';

export type Format = 'bp7' | 'bp6' | 'bp7-draft00' | 'bp4';
export type Report = 'received' | 'custody' | 'forwarded' | 'delivered' | 'deleted';

/** The fields of `Transmission` in api.proto, which describes each. */
export interface SendOptions extends Fields<Omit<Transmission, 'format' | 'reports'>> {
  readonly destination: string;
  readonly format?: Format | undefined;
  readonly reports?: readonly Report[] | undefined;
}

/** A stream can be sent again after an outage only if it is given as a function that opens it. */
export type Payload = Uint8Array | string | ByteStream | (() => ByteStream);
type ByteStream = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** A bundle that the node has on disk. */
export interface Sent {
  readonly id: string;
  readonly source: string;
  readonly destination: string;
  readonly format: string;
  readonly payloadBytes: number;
  readonly createdAtMs: number;
}

const CHUNK_BYTES = 256 * 1024;
const BATCH_BYTES = 1024 * 1024;
const BATCH_BUNDLES = 1024;
/** Endpoint IDs and other fields, at the most. */
const PARCEL_OVERHEAD_BYTES = 256;
/** The longest that the node is asked to wait within one call. */
const MOST_WAIT_MS = 20_000;

const CODE_OF_REASON = new Map<string, ErrorCode>([
  ['invalid', 'INVALID_ARGUMENT'],
  ['not-granted', 'PERMISSION_DENIED'],
]);

interface Waiting {
  readonly parcel: Parcel & { readonly transmission: Transmission };
  readonly giveUpAt: number;
  resolve(sent: Sent): void;
  reject(error: unknown): void;
}

const isFinal = ({ outcome }: SendResult): boolean =>
  outcome?.verdict === Verdict.STORED || outcome?.verdict === Verdict.REFUSED;

function failureOf({ outcome }: SendResult): SendError | undefined {
  const { verdict, reason = '', detail = '' } = outcome ?? {};
  if (verdict === Verdict.STORED) return undefined;
  const why = detail === '' ? reason : `${detail} (${reason})`;
  const known = CODE_OF_REASON.get(reason);
  if (known) return new SendError(known, reason, detail);
  if (verdict === Verdict.REFUSED) {
    return new SendError('FAILED_PRECONDITION', reason, `the node refused the bundle: ${why}`);
  }
  if (verdict === Verdict.FULL) {
    return new SendError('RESOURCE_EXHAUSTED', reason, `the node has no room: ${why}`);
  }
  return new SendError('UNAVAILABLE', reason, `the node cannot take the bundle now: ${why}`);
}

function sentOf(result: SendResult, to: Transmission, payloadBytes: number, stamp?: Stamp): Sent {
  const { id, source, format } = result;
  const createdAtMs = stamp?.createdAtMs ?? 0;
  return { id, source, destination: to.destination, format, payloadBytes, createdAtMs };
}

/** Sends small payloads in order, in batches of whatever has gathered, and streams large ones. */
export class Sender {
  private readonly stamps: Stamps;
  private waiting: Waiting[] = [];
  private sending = false;

  constructor(private readonly connection: Connection) {
    this.stamps = new Stamps(connection);
  }

  async send(options: SendOptions, payload: Payload): Promise<Sent> {
    const transmission = Transmission.fromPartial({
      ...options,
      reports: [...(options.reports ?? [])],
    });
    const data = typeof payload === 'string' ? Buffer.from(payload) : payload;
    if (!(data instanceof Uint8Array)) return this.stream(transmission, data);
    if (data.length > CHUNK_BYTES) return this.stream(transmission, () => [data]);
    return new Promise((resolve, reject) => {
      const parcel = { transmission, payload: data, stamp: undefined };
      const giveUpAt = performance.now() + this.connection.patienceMs;
      this.waiting.push({ parcel, giveUpAt, resolve, reject });
      if (!this.sending) void this.sendWaiting();
    });
  }

  private get waitMs(): number {
    return Math.max(1, Math.round(Math.min(this.connection.patienceMs, MOST_WAIT_MS)));
  }

  private async sendWaiting(): Promise<void> {
    this.sending = true;
    await Promise.resolve(); // Sends of the same turn share the first batch.
    while (this.waiting.length > 0) {
      const batch = this.nextBatch();
      try {
        const again = await this.sendBatch(batch);
        this.waiting.unshift(...again);
      } catch (error) {
        // If the node has stayed away, those behind have waited as long.
        const failed = isOutage(error) ? [...batch, ...this.waiting.splice(0)] : batch;
        for (const { reject } of failed) reject(error);
      }
    }
    this.sending = false;
  }

  private nextBatch(): Waiting[] {
    let count = 0;
    let bytes = 0;
    for (const { parcel } of this.waiting) {
      const { destination, source, reportTo } = parcel.transmission;
      bytes += parcel.payload.length + destination.length + source.length + reportTo.length;
      bytes += PARCEL_OVERHEAD_BYTES;
      if (++count === BATCH_BUNDLES || bytes >= BATCH_BYTES) break;
    }
    return this.waiting.splice(0, count);
  }

  /** Returns those to offer again. */
  private async sendBatch(batch: readonly Waiting[]): Promise<Waiting[]> {
    const { connection, waitMs } = this;
    const parcels = batch.map(({ parcel }) => parcel);
    const stamps = await this.stamps.take(parcels.length);
    parcels.forEach((parcel, at) => (parcel.stamp ??= stamps[at]));
    const { results } = await connection.persist(() =>
      connection.call(ApplicationServiceService.send, { parcels, waitMs }),
    );
    return batch.filter(({ parcel, giveUpAt, resolve, reject }, at) => {
      const result = results[at] as SendResult;
      if (!isFinal(result) && performance.now() < giveUpAt) return true;
      const failure = failureOf(result);
      if (failure) reject(failure);
      else resolve(sentOf(result, parcel.transmission, parcel.payload.length, parcel.stamp));
      return false;
    });
  }

  private async stream(
    transmission: Transmission,
    source: ByteStream | (() => ByteStream),
  ): Promise<Sent> {
    const { connection, stamps } = this;
    const waitMs = Math.max(1, Math.round(Math.min(connection.patienceMs, 2 ** 31)));
    let stamp: Stamp | undefined;
    let spent = false;
    let payloadBytes = 0;

    async function* requests(): AsyncGenerator<Fields<SendLargeRequest>> {
      yield { transmission, waitMs };
      payloadBytes = 0;
      spent = typeof source !== 'function';
      for await (const bytes of typeof source === 'function' ? source() : source) {
        if (!(bytes instanceof Uint8Array)) {
          throw new CaravanError('INVALID_ARGUMENT', 'a payload stream must yield bytes');
        }
        payloadBytes += bytes.length;
        for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
          yield { chunk: bytes.subarray(at, at + CHUNK_BYTES) };
        }
      }
      stamp ??= (await stamps.take(1))[0];
      yield { last: true, stamp, waitMs };
    }

    // An outage is waited out before the first byte of a stream is taken.
    await connection.persist(() => connection.call(ApplicationServiceService.identify, {}));
    const result = await connection.persist(
      async () => {
        const answer = await connection.write(ApplicationServiceService.sendLarge, requests());
        const result = answer.result as SendResult;
        if (result.outcome?.verdict === Verdict.RESEND) throw failureOf(result);
        return result;
      },
      (error) => !spent && isOutage(error),
    );
    const failure = failureOf(result);
    if (failure) throw failure;
    return sentOf(result, transmission, payloadBytes, stamp);
  }
}
