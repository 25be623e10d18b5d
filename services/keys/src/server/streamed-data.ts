import type { Data, ExternalData } from '@caravan/bundle';
import { PerformStreamedResponse, type PerformStreamedRequest } from '@caravan/contracts';
import type { DataStore, DataWriter } from '@caravan/crypto';
import { sendInTurn } from '@caravan/keys-rpc';
import type { ServerDuplexStream } from '@grpc/grpc-js';

export type StreamedCall = ServerDuplexStream<PerformStreamedRequest, PerformStreamedResponse>;

export class CallEndedError extends Error {
  override readonly name = 'CallEndedError';
}

/** External data that the caller holds: read from, and written to, its stream. */
export class StreamedData implements DataStore {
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
    return sendInTurn(this.call, PerformStreamedResponse.create(fields), this.ended.signal);
  }

  async *read(data: Data): AsyncGenerator<Uint8Array> {
    if (data instanceof Uint8Array) return yield data;
    await this.send({ wantsInput: Number(data.ranges[0]?.blob) });
    let left = data.length;
    for (let part = await this.next(); !part.endsInput; part = await this.next()) {
      left -= part.chunk.length;
      if (left < 0) break;
      yield part.chunk;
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
}
