import type { CryptoServiceClient } from '@caravan/contracts';
import type { DataStore } from '@caravan/crypto';
import type { EncodedCall } from '@caravan/keys-rpc';
import { Slots } from '@caravan/platform';
import { StreamedCall, type Streamed } from './streamed-call.js';

/** Runs operations on external data, a few at a time so that memory stays flat. */
export class Streamer {
  private readonly slots: Slots;
  /** The longest idle comes first. */
  private idle: StreamedCall[] = [];

  constructor(
    private readonly client: CryptoServiceClient,
    private readonly store: DataStore,
    private readonly atOnce: number,
  ) {
    this.slots = new Slots(atOnce);
  }

  perform(operation: EncodedCall): Promise<Streamed> {
    return this.slots.run(async () => {
      const call = this.takeIdle(operation) ?? new StreamedCall(this.client, this.store);
      const streamed = await call.perform(operation);
      this.idle.push(call);
      return streamed;
    });
  }

  /** Best is the call that has kept the input. What another has kept is spared while there is room. */
  private takeIdle({ inputs = [] }: EncodedCall): StreamedCall | undefined {
    const open = this.idle.filter(({ isOpen }) => isOpen);
    const parts = inputs.flat();
    const call =
      open.find(({ kept }) => kept && parts.includes(kept)) ??
      open.find(({ kept }) => kept === undefined) ??
      (open.length >= this.atOnce ? open[0] : undefined);
    this.idle = open.filter((other) => other !== call);
    return call;
  }
}
