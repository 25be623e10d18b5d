import type { LinkState, Origin } from '@caravan/contracts';
import type { Answer, Arrival, Terms } from '@caravan/tcpcl';
import type { Cla } from '../cla.js';
import { Assembly } from './assembly.js';
import { Intake } from './intake.js';
import { PrefixKeeper } from './prefixes.js';
import type { SpoolOwner } from './spool.js';

/** A link is not read while this much of a payload waits to be written. */
const MAX_SPOOLING_BYTES = 1024 * 1024;

interface Incoming {
  readonly arrival: Arrival;
  readonly assembly: Assembly;
  readonly keeper: PrefixKeeper | undefined;
}

export interface ReceiverOwner {
  readonly state: LinkState;
  /** The link's `whenFull` option. */
  readonly refusesWhenFull: boolean;
  readonly progressed: () => void;
  readonly disconnect: (detail: string) => void;
}

/** Turns the transfers of one TCP session into bundles for admission. */
export class Receiver {
  private readonly intake: Intake;
  private readonly spoolOwner: SpoolOwner;
  private incoming: Incoming | undefined;
  private lastRefusal = '';

  constructor(
    private readonly cla: Cla,
    private readonly origin: Origin,
    private readonly terms: Terms,
    { state, refusesWhenFull, progressed, disconnect }: ReceiverOwner,
  ) {
    const { senderKeeps } = this;
    const refuses = refusesWhenFull && senderKeeps;
    this.intake = new Intake(cla, { origin, state, progressed, refuses });
    // Transfers that share too little room would wait for each other for ever.
    this.spoolOwner = { progressed, starved: senderKeeps ? disconnect : undefined };
  }

  /** Whether the sender has all of a bundle until it is acknowledged. */
  private get senderKeeps(): boolean {
    return this.terms.acks && !this.terms.reactive;
  }

  get congested(): boolean {
    return this.intake.congested || (this.incoming?.assembly.queuedBytes ?? 0) > MAX_SPOOLING_BYTES;
  }

  started(arrival: Arrival): void {
    const assembly = new Assembly(this.cla, this.spoolOwner, this.intake.carries);
    const keeper = this.terms.reactive
      ? new PrefixKeeper(this.cla, this.origin, assembly, arrival)
      : undefined;
    this.incoming = { arrival, assembly, keeper };
  }

  data(bytes: Uint8Array): void {
    if (this.incoming === undefined) return;
    const { arrival, assembly, keeper } = this.incoming;
    const limit = assembly.push(bytes);
    if (limit === undefined) return keeper?.grew();
    this.broken(limit);
    arrival.answer('not-acceptable');
  }

  ended(): void {
    if (this.incoming === undefined) return;
    const { arrival, assembly, keeper } = this.incoming;
    this.incoming = undefined;
    if (keeper === undefined) return this.intake.offer(assembly.finish(), arrival);
    keeper.completed();
    this.intake.offer(assembly.finish(), {
      answer: (answer: Answer) => {
        if (answer === 'accepted' || !this.cla.deadline.aborted) keeper.forget();
        arrival.answer(answer);
      },
    });
  }

  broken(refusal?: string): void {
    if (this.incoming === undefined) return;
    const { assembly, keeper } = this.incoming;
    this.incoming = undefined;
    if (keeper && refusal === undefined) return keeper.salvage();
    keeper?.forget();
    assembly.discard();
    if (refusal === undefined || refusal === 'session-ending') return;
    const { neighbour, link } = this.origin;
    this.cla.context.tallies.add('link.refused', { link, reason: refusal });
    if (refusal !== this.lastRefusal) {
      this.cla.context.log.warn({ neighbour, reason: refusal }, 'a transfer was refused');
    }
    this.lastRefusal = refusal;
  }

  /** Where the sender may have let go of a bundle, this node has the only copy and keeps trying. */
  disconnected(): void {
    if (this.senderKeeps) this.intake.orphan();
  }
}
