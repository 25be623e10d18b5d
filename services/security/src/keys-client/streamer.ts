import type { Data } from '@caravan/bundle';
import type {
  CryptoOutcome,
  CryptoServiceClient,
  PerformStreamedRequest,
  PerformStreamedResponse,
} from '@caravan/contracts';
import type { DataStore, DataWriter, Message } from '@caravan/crypto';
import { sendInTurn, type EncodedCall } from '@caravan/keys-rpc';
import { outage } from './outage.js';

/** A stream on which nothing moves for this long is given up. */
const STALL_MS = 30_000;
const BLANK: PerformStreamedRequest = {
  method: undefined,
  operation: undefined,
  chunk: new Uint8Array(0),
  endsInput: false,
};

export interface Streamed {
  readonly outcome: CryptoOutcome;
  readonly outputs: Data[];
}

/** Runs operations on external data, a few at a time so that memory stays flat. */
export class Streamer {
  private running = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly client: CryptoServiceClient,
    private readonly store: DataStore,
    private readonly atOnce: number,
  ) {}

  async perform(call: EncodedCall): Promise<Streamed> {
    if (this.running < this.atOnce) this.running++;
    else await new Promise<void>((resume) => this.waiting.push(resume));
    try {
      return await this.stream(call);
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }

  private async stream({ method, operation, inputs = [] }: EncodedCall): Promise<Streamed> {
    const call = this.open();
    const ended = new AbortController();
    const end = (reason: unknown): void => {
      ended.abort(reason);
      call.cancel();
    };
    const stall = setTimeout(() => end(outage(new Error('it has stalled'))), STALL_MS);
    call.on('error', (error) => ended.abort(outage(error)));
    const send = (fields: Partial<PerformStreamedRequest>): Promise<void> => {
      stall.refresh();
      return sendInTurn(call, { ...BLANK, ...fields }, ended.signal);
    };
    const supply = async (input: Message): Promise<void> => {
      for (const part of input) {
        if (part instanceof Uint8Array) await send({ chunk: part });
        else for await (const chunk of this.store.read(part)) await send({ chunk });
      }
      await send({ endsInput: true });
    };

    const outputs: Data[] = [];
    let writer: DataWriter | undefined;
    try {
      await send({ method, operation });
      for await (const response of call as AsyncIterable<PerformStreamedResponse>) {
        stall.refresh();
        const { outcome, wantsInput, chunk, endsOutput } = response;
        if (outcome) return { outcome, outputs };
        // Output comes back while the input is still going out.
        if (wantsInput !== undefined) supply(inputs[wantsInput] ?? []).catch(end);
        if (chunk.length > 0) await (writer ??= this.store.writer()).write(chunk);
        if (endsOutput) {
          outputs.push(writer ? await writer.finish() : BLANK.chunk);
          writer = undefined;
        }
      }
      throw outage(new Error('it ended the call with no answer'));
    } catch (error) {
      throw ended.signal.aborted ? ended.signal.reason : error;
    } finally {
      clearTimeout(stall);
      end(outage(new Error('the call is over')));
    }
  }

  private open(): ReturnType<CryptoServiceClient['performStreamed']> {
    try {
      return this.client.performStreamed();
    } catch (error) {
      throw outage(error);
    }
  }
}
