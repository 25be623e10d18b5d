import { releaseAll } from '../harness/resources.js';
import { Keys } from './keys.js';
import { NO_RELAY } from './relays/direct.js';
import { summarise, type Run, type Summary } from './statistics.js';
import { Track } from './track.js';
import type { Contender, Target, Workload } from './workloads.js';

export interface Schedule {
  readonly runs: number;
  readonly seconds: number;
}

export interface Standing extends Summary {
  readonly label: string;
  readonly payloadBytes: number;
  /** Whether latencies are those of bundles that flow. */
  readonly flows: boolean;
}

export interface Result {
  readonly name: string;
  readonly title: string;
  readonly target: Target | undefined;
  readonly standings: readonly Standing[];
  /** The label of the second contender, which may not have been there to run. */
  readonly rival: string | undefined;
}

/** Without a relay, a short run says enough. */
const NO_RELAY_MS = 1000;
/** V8 takes seconds to compile the hot code. */
const WARM_UP_RUNS = 3;
const LOG_TAIL = 2000;

export const isAvailable = ({ kind }: Contender): boolean =>
  kind.variable === undefined || Boolean(process.env[kind.variable]);

async function startWarm(track: Track, keys: Keys, lengthMs: number): Promise<void> {
  await track.start(keys);
  for (let run = 0; run < WARM_UP_RUNS; run++) await track.run(lengthMs);
}

/** Starts every contender, warms each up with runs that do not count, and has them take turns. */
export async function contest(workload: Workload, { runs, seconds }: Schedule): Promise<Result> {
  const keys = new Keys();
  const entries = workload.contenders.filter(isAvailable).map((contender) => ({
    ...contender,
    track: new Track(contender.kind, contender.scenario),
    runs: [] as Run[],
  }));
  try {
    for (let round = 0; round <= runs; round++) {
      for (const { track, label, kind, runs } of entries) {
        try {
          const lengthMs =
            kind === NO_RELAY ? Math.min(NO_RELAY_MS, seconds * 1000) : seconds * 1000;
          if (round > 0) runs.push(await track.run(lengthMs));
          else await startWarm(track, keys, lengthMs);
        } catch (cause) {
          const log = track.relay?.log().slice(-LOG_TAIL) ?? '';
          throw new Error(`${label}: ${(cause as Error).message}\n${log}`.trimEnd(), { cause });
        }
      }
    }
  } finally {
    await Promise.all(entries.map(({ track }) => track.stop()));
    await releaseAll();
  }
  const standings = entries.map(({ label, scenario, runs }) => ({
    label,
    payloadBytes: scenario.payloadBytes,
    flows: scenario.pattern !== 'stored',
    ...summarise(runs),
  }));
  const { name, title, target, contenders } = workload;
  return { name, title, target, standings, rival: contenders[1]?.label };
}
