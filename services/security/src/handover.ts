// Hands what was admitted and what was refused of one batch to custody.
import { type BundleBytes } from '@caravan/bundle';
import {
  Verdict,
  type Admitted,
  type CustodyServiceDefinition,
  type Origin,
  type Outcome,
  type Refused,
  type Turn,
} from '@caravan/contracts';
import { BATCH_BYTES, blobsOf, type Caller, type Logger } from '@caravan/platform';

const CUSTODY_TIMEOUT_MS = 8000;
/** Protection makes bundles grow, so one batch may need several calls to custody. */
const RECEIVE_BYTES = 2 * BATCH_BYTES;
const CUSTODY_AWAY: Outcome = { verdict: Verdict.RETRY, reason: 'custody-unavailable', detail: '' };

/** One call to custody. `places` say where in the batch each bundle stands. */
interface Call {
  readonly origin: Origin;
  readonly admitted: Admitted[];
  readonly admittedPlaces: number[];
  readonly refused: Refused[];
  readonly refusedPlaces: number[];
  bytes: number;
}

const inlineBytes = ({ bundle }: Admitted | Refused): number =>
  bundle ? bundle.head.length + bundle.tail.length : 0;

const isFinal = (outcome: Outcome | undefined): boolean =>
  outcome?.verdict === Verdict.STORED || outcome?.verdict === Verdict.REFUSED;

export class Handover {
  /** By place in the batch. Those of the admitted bundles are known after `send`. */
  readonly outcomes: Outcome[];
  private readonly calls: Call[] = [];

  constructor(
    private readonly origin: Origin,
    private readonly offered: readonly BundleBytes[],
  ) {
    this.outcomes = new Array<Outcome>(offered.length);
  }

  /** @param neighbour Who has sent it, where a key has shown that. */
  admit(place: number, admitted: Admitted, neighbour = this.origin.neighbour): void {
    const call = this.callFor(neighbour, inlineBytes(admitted));
    call.admitted.push(admitted);
    call.admittedPlaces.push(place);
  }

  /** Without `refused`, the bundle stays with its sender and nothing is recorded. */
  turnAway(place: number, outcome: Outcome, refused?: Refused): void {
    this.outcomes[place] = outcome;
    if (refused === undefined) return;
    const call = this.callFor(this.origin.neighbour, inlineBytes(refused));
    call.refused.push(refused);
    call.refusedPlaces.push(place);
  }

  /** A refusal counts only once custody has recorded it. */
  async send(
    custody: Caller<typeof CustodyServiceDefinition>,
    turn: Turn | undefined,
    log: Logger,
  ): Promise<void> {
    const { outcomes, calls } = this;
    for (const call of calls) {
      const { origin, admitted, refused, admittedPlaces, refusedPlaces } = call;
      // `every` passes over the places that have no outcome yet.
      const restIsDone = turn && call === calls.at(-1) ? outcomes.every(isFinal) : undefined;
      try {
        const request = { origin, admitted, refused, spentBlobs: [], turn, restIsDone };
        const stored = await custody.receive(request, CUSTODY_TIMEOUT_MS);
        admittedPlaces.forEach(
          (place, at) => (outcomes[place] = stored.outcomes[at] ?? CUSTODY_AWAY),
        );
      } catch (error) {
        log.debug({ err: error }, 'custody has not taken a batch');
        for (const place of [...admittedPlaces, ...refusedPlaces]) outcomes[place] = CUSTODY_AWAY;
      }
    }
  }

  /**
   * The blobs that neither the caller nor custody has a use for. A bundle that will be offered again
   * keeps those that it came in, and its ciphertext or plaintext is then made anew.
   */
  spentBlobs(made: readonly string[]): string[] {
    const isDone = (place = -1): boolean => isFinal(this.outcomes[place]);
    const taken = new Set(
      this.calls.flatMap(({ admitted, admittedPlaces }) =>
        admitted.flatMap(({ bundle }, at) =>
          isDone(admittedPlaces[at]) ? blobsOf(bundle?.payload) : [],
        ),
      ),
    );
    const done = this.offered.flatMap(({ payload }, at) => (isDone(at) ? blobsOf(payload) : []));
    return [...made, ...done].filter((blob) => !taken.has(blob));
  }

  /** Whether no admitted bundle has the large payload that it was judged with. Undefined if none had one. */
  replacesPayloads(judged: readonly BundleBytes[]): boolean | undefined {
    let replaces: boolean | undefined;
    for (const { admitted, admittedPlaces } of this.calls) {
      for (const [at, place] of admittedPlaces.entries()) {
        const before = judged[place]?.payload?.ranges[0]?.blob;
        if (before === undefined) continue;
        if (blobsOf(admitted[at]?.bundle?.payload).includes(before)) return false;
        replaces = true;
      }
    }
    return replaces;
  }

  private callFor(neighbour: string, bytes: number): Call {
    const { calls, origin } = this;
    let call = calls.findLast((each) => each.origin.neighbour === neighbour);
    if (call === undefined || call.bytes >= RECEIVE_BYTES) {
      call = {
        // TLS has proved the node at the other end of the link, and no other.
        origin: { ...origin, neighbour, proven: origin.proven && neighbour === origin.neighbour },
        admitted: [],
        admittedPlaces: [],
        refused: [],
        refusedPlaces: [],
        bytes: 0,
      };
      calls.push(call);
    }
    call.bytes += bytes;
    return call;
  }
}
