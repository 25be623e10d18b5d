import { isExternal, type BundleBytes, type Data } from '@caravan/bundle';
import {
  Verdict,
  type Admitted,
  type Origin,
  type Outcome,
  type Refused,
} from '@caravan/contracts';

/** One call to custody. `places` say where in the batch each bundle stands. */
export interface Handover {
  readonly origin: Origin;
  readonly admitted: Admitted[];
  readonly admittedPlaces: number[];
  readonly refused: Refused[];
  readonly refusedPlaces: number[];
  bytes: number;
}

export const blobsOf = (data: Data | undefined): string[] =>
  data && isExternal(data) ? data.ranges.map(({ blob }) => blob) : [];

/**
 * The blobs of a batch that neither its caller nor custody has a use for. A bundle that will be
 * offered again keeps those that it came in, and its ciphertext or plaintext is then made anew.
 */
export function spentBlobs(
  made: readonly string[],
  offered: readonly BundleBytes[],
  handovers: readonly Handover[],
  outcomes: readonly Outcome[],
): string[] {
  const isFinal = (place = -1): boolean =>
    outcomes[place]?.verdict === Verdict.STORED || outcomes[place]?.verdict === Verdict.REFUSED;
  const taken = new Set(
    handovers.flatMap(({ admitted, admittedPlaces }) =>
      admitted.flatMap(({ bundle }, at) =>
        isFinal(admittedPlaces[at]) ? blobsOf(bundle?.payload) : [],
      ),
    ),
  );
  const done = offered.flatMap(({ payload }, place) => (isFinal(place) ? blobsOf(payload) : []));
  return [...made, ...done].filter((blob) => !taken.has(blob));
}
