import { bytesLength } from '@caravan/bundle';
import {
  Verdict,
  type BundleBytes,
  type Outcome,
  type Outgoing,
  type Sealed,
  type TakeResponse,
  type Ticket,
} from '@caravan/contracts';
import { blobsOf, type BundleSpan } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { type Link, type Transfer, type TransferResult } from '../link.js';
import { Fates, keptPayloadBytes } from './fate.js';
import { isSuspect } from './sealer.js';
import { Settlement } from './settlement.js';

const NONE: readonly string[] = [];
const HOLDING = 'bundles wait: ';

interface Lease {
  readonly name: string;
  unsettled: number;
  /** Of the bundles that are traced. */
  readonly spans: ReadonlyMap<Outgoing | undefined, BundleSpan> | undefined;
}

/** The bundles that one link has taken from custody and not yet settled. */
export class Flight {
  bytes = 0;
  transfers = 0;
  private readonly settlement: Settlement;
  private readonly fates = new Fates();
  private uncounted = { bundles: 0, bytes: 0 };

  constructor(
    private readonly cla: Cla,
    private readonly link: Link,
    /** Called when a transfer has ended, and when custody has caught up. */
    private readonly progressed: () => void,
  ) {
    this.settlement = new Settlement(cla, link.neighbour, progressed);
  }

  /** Whether custody has yet to hear of so much that no more should be taken. */
  get isAhead(): boolean {
    return this.settlement.isBehind;
  }

  /** Makes the transfers of a batch. A bundle is sent once all of its parts are. */
  board(
    taken: TakeResponse,
    sealed: readonly Sealed[],
    traced?: ReadonlyMap<number, BundleSpan>,
  ): Transfer[] {
    const spans = traced && new Map([...traced].map(([at, span]) => [taken.bundles[at], span]));
    const lease = { name: taken.lease, unsettled: taken.bundles.length, spans };
    const transfers: Transfer[] = [];
    let holdUp = '';
    taken.bundles.forEach((outgoing, at) => {
      const result = sealed[at] as Sealed;
      if (result.parts.length > 0) return this.addTransfers(transfers, lease, outgoing, result);
      const failure = result.failure ?? { verdict: Verdict.RETRY, reason: 'unsealed', detail: '' };
      if (failure.verdict === Verdict.RESEND) {
        const outcome = this.fates.of(outgoing.ticket as Ticket, 'missing');
        return this.settle(lease, outgoing, NONE, outcome);
      }
      // What holds it up can last for hours, so custody is asked for a pause.
      const waits = failure.verdict !== Verdict.REFUSED;
      if (waits) holdUp = `${HOLDING}${failure.detail || failure.reason}`;
      const rests = waits && !isSuspect(failure);
      this.settle(lease, outgoing, NONE, rests ? { ...failure, verdict: Verdict.FULL } : failure);
    });
    const { state } = this.link;
    if (holdUp !== '' || state.detail.startsWith(HOLDING)) state.detail = holdUp;
    return transfers;
  }

  settled(): Promise<void> {
    return this.settlement.flushed();
  }

  private addTransfers(into: Transfer[], lease: Lease, outgoing: Outgoing, sealed: Sealed): void {
    const { parts, resumable } = sealed;
    const spent = parts[0]?.payload ? this.holdNewBlobs(outgoing, parts) : NONE;
    const resumes = resumable && this.link.reactive && parts.length === 1;
    let left = parts.length;
    let failure: Outcome | undefined;
    let keptBytes = 0;
    for (const bytes of parts) {
      const sizeBytes = bytesLength(bytes);
      const done = (result: TransferResult, ackedBytes: number): void => {
        this.bytes -= sizeBytes;
        this.transfers--;
        if (result === 'accepted' || result === 'completed') this.count(sizeBytes);
        else {
          failure ??= this.fates.of(outgoing.ticket as Ticket, result);
          if (resumes && result === 'broken') keptBytes = keptPayloadBytes(bytes, ackedBytes);
        }
        if (--left === 0) this.settle(lease, outgoing, spent, failure, keptBytes);
        this.progressed();
      };
      this.bytes += sizeBytes;
      this.transfers++;
      into.push({ bytes, sizeBytes, bestEffort: outgoing.bestEffort, done });
    }
  }

  /** The blobs that security made for this one transfer. */
  private holdNewBlobs(outgoing: Outgoing, parts: readonly BundleBytes[]): readonly string[] {
    const stored = new Set(blobsOf(outgoing.bundle?.payload));
    const used = new Set(parts.flatMap(({ payload }) => blobsOf(payload)));
    const made = [...used].filter((blob) => !stored.has(blob));
    this.cla.renewals.hold(made);
    return made;
  }

  private settle(
    lease: Lease,
    outgoing: Outgoing,
    spent: readonly string[],
    outcome: Outcome | undefined,
    keptPayloadBytes = 0,
  ): void {
    const { ticket } = outgoing;
    const { url, neighbour } = this.link;
    lease.spans?.get(outgoing)?.note({ link: url.scheme, neighbour }).end(outcome?.reason);
    if (outcome) this.settlement.unsent({ ticket, outcome, keptPayloadBytes });
    else this.settlement.sent(ticket as Ticket);
    if (spent.length > 0) this.settlement.spend(spent);
    if (--lease.unsettled > 0) return;
    this.settlement.close(lease.name);
    const { tallies } = this.cla.context;
    const labels = { link: this.link.url.scheme };
    tallies.add('link.bundles.sent', labels, this.uncounted.bundles);
    tallies.add('link.bytes.sent', labels, this.uncounted.bytes);
    this.uncounted = { bundles: 0, bytes: 0 };
  }

  private count(sizeBytes: number): void {
    this.link.state.bundlesSent++;
    this.link.state.bytesSent += sizeBytes;
    this.uncounted.bundles++;
    this.uncounted.bytes += sizeBytes;
  }
}
