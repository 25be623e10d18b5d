import { ApplicationServiceService } from '@caravan/contracts';
import type { Connection } from './connection.js';
import type { RegistrationName } from './delivery.js';

const BATCH_RECEIPTS = 4096;
const CALL_TIMEOUT_MS = 10_000;

/** Sends acknowledgements in batches, and repeats each batch until the node confirms it. */
export class Acknowledger {
  private gathering: { readonly receipts: string[]; readonly confirmed: Promise<void> } | undefined;
  private latest: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly connection: Connection,
    private readonly registration: RegistrationName,
  ) {}

  acknowledge(receipt: string): Promise<void> {
    if (this.gathering === undefined || this.gathering.receipts.length === BATCH_RECEIPTS) {
      const receipts: string[] = [];
      const confirmed = this.latest.then(() => this.send(receipts));
      this.latest = confirmed.catch(() => undefined);
      this.gathering = { receipts, confirmed };
    }
    this.gathering.receipts.push(receipt);
    return this.gathering.confirmed;
  }

  /** Waits until every acknowledgement so far has been confirmed or has failed. */
  async settled(): Promise<void> {
    await this.latest;
  }

  private async send(receipts: string[]): Promise<void> {
    if (this.gathering?.receipts === receipts) this.gathering = undefined;
    const request = { ...this.registration, receipts };
    await this.connection.persist(() =>
      this.connection.call(ApplicationServiceService.acknowledge, request, CALL_TIMEOUT_MS),
    );
  }
}
