import { isExternal, type Data, type ExternalData } from '@caravan/bundle';
import {
  Keeping,
  NO_BYTES,
  type CryptoOutcome,
  type CryptoServiceClient,
  type PerformStreamedRequest,
  type PerformStreamedResponse,
} from '@caravan/contracts';
import type { DataStore, DataWriter, Message } from '@caravan/crypto';
import { MAX_KEPT_BYTES, sendInTurn, type EncodedCall } from '@caravan/keys-rpc';
import { CALL_LIFETIME_MS } from './line.js';
import { outage } from './outage.js';

/** A stream on which nothing moves for this long is given up. */
const STALL_MS = 30_000;
const BLANK: PerformStreamedRequest = {
  method: undefined,
  operation: undefined,
  chunk: NO_BYTES,
  endsInput: false,
  stayOpen: false,
  keeping: Keeping.UNSPECIFIED,
  offersInput: false,
};

type Fields = Partial<PerformStreamedRequest>;

export interface Streamed {
  readonly outcome: CryptoOutcome;
  readonly outputs: Data[];
}

/** One call to the key service, for operations on external data, one after another. */
export class StreamedCall {
  /**
   * The payload that the key service has kept, so that a MAC and then a cipher need it sent once. It
   * is known by the object that names it, and so never stands in for the store in another request.
   */
  kept: ExternalData | undefined;
  private readonly call: ReturnType<CryptoServiceClient['performStreamed']>;
  private readonly responses: AsyncIterator<PerformStreamedResponse>;
  private readonly ended = new AbortController();
  private readonly lifetime = setTimeout(() => this.retire(), CALL_LIFETIME_MS).unref();
  private isRetired = false;
  /** During an upgrade the key service may be older, keep nothing, and end after one operation. */
  private staysOpen = false;
  /** Set while an operation runs. */
  private stall: NodeJS.Timeout | undefined;

  constructor(
    client: CryptoServiceClient,
    private readonly store: DataStore,
  ) {
    try {
      this.call = client.performStreamed();
    } catch (error) {
      throw outage(error);
    }
    this.call.on('error', (error) => this.ended.abort(outage(error)));
    this.responses = this.call[Symbol.asyncIterator]();
  }

  get isOpen(): boolean {
    return !this.ended.signal.aborted;
  }

  async perform(operation: EncodedCall): Promise<Streamed> {
    const { signal } = this.ended;
    this.stall = setTimeout(() => this.end(outage(new Error('it has stalled'))), STALL_MS);
    let isInStep = false;
    try {
      const streamed = await this.exchange(operation);
      // After a failure, some of the input may still be on its way.
      isInStep = this.staysOpen && streamed.outcome.failure === '';
      return streamed;
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      clearTimeout(this.stall);
      this.stall = undefined;
      if (!isInStep || this.isRetired) this.retire();
    }
  }

  /** Ends the call, after the operation that is running. */
  retire(): void {
    this.isRetired = true;
    if (this.stall === undefined) this.end(outage(new Error('the call is over')));
  }

  private async exchange({ method, operation, inputs = [] }: EncodedCall): Promise<Streamed> {
    // What has been through a cipher is replaced, and not needed again.
    const keeps = operation.items.length === 0;
    // Output comes back while the input is still going out.
    const supply = (input: Message = [], first: Fields = {}): void =>
      void this.supply(input, keeps, first).catch((error: unknown) => this.end(error));
    const opening = { method, operation, stayOpen: true };
    if (this.staysOpen && inputs.length === 1) supply(inputs[0], { ...opening, offersInput: true });
    else await this.send(opening);

    const outputs: Data[] = [];
    let writer: DataWriter | undefined;
    for (;;) {
      const next = await this.responses.next();
      if (next.done) throw outage(new Error('it ended the call with no answer'));
      this.stall?.refresh();
      const { outcome, wantsInput, chunk, endsOutput, staysOpen } = next.value;
      this.staysOpen ||= staysOpen;
      if (wantsInput !== undefined) supply(inputs[wantsInput]);
      if (chunk.length > 0) await (writer ??= this.store.writer()).write(chunk);
      if (endsOutput) {
        outputs.push(writer ? await writer.finish() : NO_BYTES);
        writer = undefined;
      }
      if (outcome === undefined) continue;
      if (!keeps) this.kept = undefined;
      return { outcome, outputs };
    }
  }

  /** Each message wakes both services, so the operation and the input's end go with its pieces. */
  private async supply(input: Message, keeps: boolean, first: Fields): Promise<void> {
    let unsent: Fields | undefined;
    for await (const piece of this.piecesOf(input, keeps && this.staysOpen)) {
      if (unsent) await this.send(unsent);
      unsent = unsent ? piece : { ...first, ...piece };
    }
    if (this.staysOpen) return this.send({ ...(unsent ?? first), endsInput: true });
    if (unsent) await this.send(unsent);
    await this.send({ endsInput: true });
  }

  private async *piecesOf(input: Message, keeps: boolean): AsyncGenerator<Fields> {
    const inline: Uint8Array[] = [];
    for (const part of input) {
      if (!isExternal(part)) {
        inline.push(part);
        continue;
      }
      if (inline.length > 0) yield { chunk: Buffer.concat(inline.splice(0)) };
      if (part === this.kept) yield { keeping: Keeping.REPEAT };
      else yield* this.chunksOf(part, keeps && part.length <= MAX_KEPT_BYTES);
    }
    if (inline.length > 0) yield { chunk: Buffer.concat(inline) };
  }

  private async *chunksOf(data: ExternalData, keeps: boolean): AsyncGenerator<Fields> {
    let keeping = keeps ? Keeping.FIRST : Keeping.UNSPECIFIED;
    for await (const chunk of this.store.read(data)) {
      yield { chunk, keeping };
      if (keeps) keeping = Keeping.NEXT;
    }
    if (keeping === Keeping.NEXT) this.kept = data;
  }

  private send(fields: Fields): Promise<void> {
    this.stall?.refresh();
    return sendInTurn(this.call, { ...BLANK, ...fields }, this.ended.signal);
  }

  private end(reason: unknown): void {
    clearTimeout(this.lifetime);
    this.ended.abort(reason);
    this.call.cancel();
  }
}
