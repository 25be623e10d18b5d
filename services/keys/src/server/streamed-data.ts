import type { Data } from '@caravan/bundle';
import {
  Keeping,
  NO_BYTES,
  type CryptoMethod,
  type CryptoOperation,
  type CryptoOutcome,
  type PerformStreamedRequest,
  type PerformStreamedResponse,
} from '@caravan/contracts';
import type { DataStore, DataWriter } from '@caravan/crypto';
import { MAX_KEPT_BYTES, sendInTurn } from '@caravan/keys-rpc';
import type { ServerDuplexStream } from '@grpc/grpc-js';

type StreamedCall = ServerDuplexStream<PerformStreamedRequest, PerformStreamedResponse>;

export interface StreamedOperation {
  readonly method: CryptoMethod | undefined;
  readonly operation: CryptoOperation;
}

export class CallEndedError extends Error {
  override readonly name = 'CallEndedError';
}

const BLANK = { wantsInput: undefined, chunk: NO_BYTES, endsOutput: false, outcome: undefined };

/** External data that the caller holds: read from, and written to, its stream. */
export class StreamedData implements DataStore {
  /** Whether another operation may follow on this call. */
  staysOpen = false;
  /** The start of an input that came with the operation. */
  private offered: PerformStreamedRequest | undefined;
  /** The end of an output waits to see whether it can share a message with the outcome. */
  private owesOutputEnd = false;
  private kept: Uint8Array[] = [];
  private keptBytes = 0;
  private readonly requests: AsyncIterator<PerformStreamedRequest>;
  private readonly ended = new AbortController();

  constructor(private readonly call: StreamedCall) {
    this.requests = call.iterator({ destroyOnReturn: false });
    call.on('cancelled', () => this.ended.abort(new CallEndedError('the caller has gone')));
  }

  async nextOperation(): Promise<StreamedOperation> {
    const request = await this.next();
    const { method, operation, stayOpen, offersInput } = request;
    if (operation === undefined) throw new RangeError('the stream has data, but no operation');
    this.staysOpen = stayOpen;
    this.offered = offersInput ? request : undefined;
    return { method, operation };
  }

  conclude(outcome: CryptoOutcome): Promise<void> {
    // After a failure, some of the input may be unread.
    this.staysOpen &&= outcome.failure === '';
    const endsOutput = this.staysOpen && this.owesOutputEnd;
    if (endsOutput) this.owesOutputEnd = false;
    return this.send({ outcome, endsOutput });
  }

  async *read(data: Data): AsyncGenerator<Uint8Array> {
    if (data instanceof Uint8Array) return yield data;
    const { offered } = this;
    this.offered = undefined;
    if (!offered) await this.send({ wantsInput: Number(data.ranges[0]?.blob) });
    let left = data.length;
    for (let part = offered ?? (await this.next()); ; part = await this.next()) {
      const chunks = this.chunksOf(part);
      for (const chunk of chunks) left -= chunk.length;
      if (left < 0) break;
      yield* chunks;
      if (part.endsInput) break;
    }
    if (left !== 0) throw new RangeError('a streamed input does not have its declared length');
  }

  writer(): DataWriter {
    let length = 0;
    return {
      write: (chunk) => {
        length += chunk.length;
        return this.send({ chunk });
      },
      finish: () => {
        this.owesOutputEnd ||= length > 0;
        return Promise.resolve({ ranges: [], length });
      },
    };
  }

  private async next(): Promise<PerformStreamedRequest> {
    const next = await this.requests.next().catch(() => undefined);
    if (next === undefined || next.done) throw new CallEndedError('the caller has gone');
    return next.value;
  }

  private async send(fields: Partial<PerformStreamedResponse>): Promise<void> {
    if (this.owesOutputEnd) {
      this.owesOutputEnd = false;
      await this.send({ endsOutput: true });
    }
    const response = { ...BLANK, staysOpen: this.staysOpen, ...fields };
    await sendInTurn(this.call, response, this.ended.signal);
  }

  private chunksOf({ chunk, keeping }: PerformStreamedRequest): readonly Uint8Array[] {
    if (keeping === Keeping.REPEAT) return this.kept;
    if (keeping === Keeping.FIRST) [this.kept, this.keptBytes] = [[], 0];
    if (chunk.length === 0) return [];
    if (keeping !== Keeping.UNSPECIFIED) {
      this.keptBytes += chunk.length;
      if (this.keptBytes > MAX_KEPT_BYTES) {
        throw new RangeError(`a call may have at most ${MAX_KEPT_BYTES} bytes kept`);
      }
      this.kept.push(chunk);
    }
    return [chunk];
  }
}
