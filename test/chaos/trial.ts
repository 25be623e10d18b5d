import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../harness/index.js';
import { Checker, type Findings } from './checker.js';
import type { Network } from './network.js';
import type { Round } from './schedule.js';
import { Traffic } from './traffic.js';

/** Traffic that has not resumed by then counts as stopped, and ends the trial. */
const GIVE_UP_MS = 90_000;
const POLL_MS = 20;

export interface Trial {
  readonly seed: number;
  /** At least so many are sent. */
  readonly bundles: number;
  readonly rounds: readonly Round[];
  /** Whether the bp6 bundles ask for custody. Default: true. */
  readonly custody?: boolean;
  /** Ends the trial, as failed, after the round under way. */
  readonly signal?: AbortSignal;
  readonly onRound?: (result: RoundResult) => void;
}

export interface RoundResult {
  readonly round: Round;
  /** From the repair until a bundle that was sent after it has arrived, in each direction. */
  readonly resumeMs: number;
}

export interface Outcome extends Findings {
  readonly rounds: readonly RoundResult[];
  readonly inClear: number;
  readonly wireBytes: number;
  /** Bundles that a node still held, or had not answered for, at the end. */
  readonly stuck: number;
  readonly errors: readonly string[];
  readonly tookMs: number;
}

/** How long it takes from now until a new bundle has arrived in each direction. */
async function timeToFlow(traffic: Traffic, checker: Checker): Promise<number> {
  const [since, next] = [performance.now(), checker.offered];
  while (!traffic.hasCarried(next)) {
    if (performance.now() - since > GIVE_UP_MS) return Infinity;
    await sleep(POLL_MS);
  }
  return performance.now() - since;
}

async function leftOver({ sites }: Network, traffic: Traffic): Promise<number> {
  let left = Infinity;
  const count = async (): Promise<number> => {
    const { unanswered } = traffic;
    const held = await Promise.all(sites.map((site) => site.held()));
    return (left = held.reduce<number>((sum, one) => sum + (one ?? Infinity), unanswered));
  };
  // The nodes are not asked at one instant, so a bundle on its way could be missed once.
  const empty = async (): Promise<boolean> => (await count()) === 0 && (await count()) === 0;
  const giveUp = sleep(GIVE_UP_MS, undefined, { ref: false });
  await Promise.race([waitFor('empty stores', empty, GIVE_UP_MS).catch(() => undefined), giveUp]);
  return left;
}

/** Sends traffic through the network, and strikes it with each round of faults in turn. */
export async function runTrial(network: Network, trial: Trial): Promise<Outcome> {
  const startedAt = performance.now();
  const checker = new Checker(trial.seed);
  const traffic = new Traffic(network, checker, trial.custody ?? true);
  const rounds: RoundResult[] = [];
  await traffic.start();
  if ((await timeToFlow(traffic, checker)) === Infinity) {
    traffic.stopSending();
    throw new Error(
      `no traffic flows even without faults\n${traffic.errors.slice(0, 3).join('\n')}`,
    );
  }

  try {
    for (const [at, round] of trial.rounds.entries()) {
      if (trial.signal?.aborted) throw new Error(`stopped after ${at} rounds`);
      const strikes = await Promise.all(round.faults.map(async (fault) => fault.aim()));
      await traffic.flood((trial.bundles * (at + 1)) / trial.rounds.length, GIVE_UP_MS);
      await sleep(round.leadMs);
      await Promise.race([traffic.nextAcknowledgement(), sleep(GIVE_UP_MS, 0, { ref: false })]);
      const repairs = await Promise.all(strikes.map(async (strike) => strike()));
      await sleep(round.lastsMs);
      const [resumeMs] = await Promise.all([
        timeToFlow(traffic, checker),
        ...repairs.map(async (repair) => repair()),
      ]);
      rounds.push({ round, resumeMs });
      trial.onRound?.({ round, resumeMs });
      if (resumeMs === Infinity) break;
      await Promise.all([traffic.subscribeAfresh(), ...network.sites.map((site) => site.whole())]);
    }
  } catch (error) {
    // What has been sent so far is still worth checking.
    traffic.errors.unshift(String(error));
  }

  traffic.stopSending();
  const stuck = await leftOver(network, traffic);
  if (stuck === 0) await traffic.unsubscribe();
  else {
    const held = Object.fromEntries(network.sites.map(({ name, queues }) => [name, queues]));
    console.error(`${traffic.unanswered} sends are unanswered. Held: ${JSON.stringify(held)}`);
  }
  const { wires } = network;
  return {
    ...checker.findings(),
    ...{ rounds, stuck, errors: traffic.errors, tookMs: performance.now() - startedAt },
    inClear: wires.reduce((sum, wire) => sum + wire.inClear, 0),
    wireBytes: wires.reduce((sum, wire) => sum + wire.bytes, 0),
  };
}
