import type { Data, ExternalData } from '@caravan/bundle';
import {
  Keeping,
  NO_BYTES,
  type PerformStreamedRequest,
  type PerformStreamedResponse,
} from '@caravan/contracts';
import type { DataStore, DataWriter } from '@caravan/crypto';
import { MAX_KEPT_BYTES, sendInTurn } from '@caravan/keys-rpc';
import type { ServerDuplexStream } from '@grpc/grpc-js';

type StreamedCall = ServerDuplexStream<PerformStreamedRequest, PerformStreamedResponse>;

export class CallEndedError extends Error {
  override readonly name = 'CallEndedError';
}

const BLANK = { wantsInput: undefined, chunk: NO_BYTES, endsOutput: false, outcome: undefined };

/** External data that the caller holds: read from, and written to, its stream. */
export class StreamedData implements DataStore {
  /** Whether the caller has asked for the call to outlast its operation. */
  staysOpen = false;
  private kept: Uint8Array[] = [];
  private keptBytes = 0;
  private readonly requests: AsyncIterator<PerformStreamedRequest>;
  private readonly ended = new AbortController();

  constructor(private readonly call: StreamedCall) {
    this.requests = call.iterator({ destroyOnReturn: false });
    call.on('cancelled', () => this.ended.abort(new CallEndedError('the caller has gone')));
  }

  async next(): Promise<PerformStreamedRequest> {
    const next = await this.requests.next().catch(() => undefined);
    if (next === undefined || next.done) throw new CallEndedError('the caller has gone');
    return next.value;
  }

  send(fields: Partial<PerformStreamedResponse>): Promise<void> {
    const response = { ...BLANK, staysOpen: this.staysOpen, ...fields };
    return sendInTurn(this.call, response, this.ended.signal);
  }

  async *read(data: Data): AsyncGenerator<Uint8Array> {
    if (data instanceof Uint8Array) return yield data;
    await this.send({ wantsInput: Number(data.ranges[0]?.blob) });
    let left = data.length;
    for (let part = await this.next(); !part.endsInput; part = await this.next()) {
      const chunks = this.chunksOf(part);
      for (const chunk of chunks) left -= chunk.length;
      if (left < 0) break;
      yield* chunks;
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
      finish: async (): Promise<ExternalData> => {
        if (length > 0) await this.send({ endsOutput: true });
        return { ranges: [], length };
      },
    };
  }

  private chunksOf({ chunk, keeping }: PerformStreamedRequest): readonly Uint8Array[] {
    if (keeping === Keeping.REPEAT) return this.kept;
    if (keeping === Keeping.FIRST) [this.kept, this.keptBytes] = [[], 0];
    if (keeping !== Keeping.UNSPECIFIED && chunk.length > 0) {
      this.keptBytes += chunk.length;
      if (this.keptBytes > MAX_KEPT_BYTES) {
        throw new RangeError(`a call may have at most ${MAX_KEPT_BYTES} bytes kept`);
      }
      this.kept.push(chunk);
    }
    return [chunk];
  }
}
