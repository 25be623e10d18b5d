import { Random } from '../fuzz/random.js';
import { faultsOf, type Fault } from './faults.js';
import type { Network } from './network.js';

/** Faults that strike together, and are repaired together. */
export interface Round {
  readonly faults: readonly Fault[];
  /** From the last bundle of the round's flood to the faults. */
  readonly leadMs: number;
  readonly lastsMs: number;
}

export interface Mix {
  readonly seed: number;
  readonly faults: number;
  /** The most faults in a round. */
  readonly overlap: number;
  readonly kinds?: string[];
}

/** Some are shorter than the time to notice a fault, some longer than that to fail over. */
export const DURATIONS_MS = [200, 200, 1000, 1000, 2500, 2500, 5000, 7000, 12_000];

export function shuffled<T>(items: readonly T[], random: Random): T[] {
  const left = [...items];
  return items.map(() => left.splice(random.below(left.length), 1)[0]);
}

/** Puts each fault in the first round that has room for it, and none yet in the same place. */
export function inRounds(faults: readonly Fault[], overlap: number): Fault[][] {
  const rounds: Fault[][] = [];
  for (const fault of faults) {
    const fits = (round: Fault[]): boolean =>
      round.length < overlap && round.every(({ place }) => place !== fault.place);
    const round = rounds.find(fits);
    if (round) round.push(fault);
    else rounds.push([fault]);
  }
  return rounds;
}

/** Deals from a shuffled deck of all faults, so that none strikes twice before each has once. */
export function scheduleOf(network: Network, { seed, faults, overlap, kinds }: Mix): Round[] {
  const random = new Random(seed, 'schedule');
  const dealt: Fault[] = [];
  while (dealt.length < faults) {
    const deck = faultsOf(network, random, kinds);
    if (deck.length === 0) throw new Error('no fault of those kinds can be made on this machine');
    dealt.push(...shuffled(deck, random));
  }
  return inRounds(dealt.slice(0, faults), overlap).map((round) => ({
    faults: round,
    leadMs: random.below(50),
    lastsMs: random.pick(DURATIONS_MS),
  }));
}
