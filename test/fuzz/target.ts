import { mutateBytes, type Mutator } from './mutate.js';
import { Random } from './random.js';

/** `npm run fuzz` takes a new seed and thirty times as many inputs. */
export const SEED = Number(process.env.CARAVAN_FUZZ_SEED ?? 1);
export const SCALE = Number(process.env.CARAVAN_FUZZ_SCALE ?? 1);

/** A parser to fuzz. Add one to a list in `targets/`, and `parsers.test.ts` runs it. */
export interface Target {
  readonly name: string;
  /** Inputs in the quick run, which should take well under a second. */
  readonly runs: number;
  /** Good inputs to start from. */
  samples(): readonly Buffer[] | Promise<readonly Buffer[]>;
  /** Default: changes to the bytes. */
  readonly mutate?: Mutator;
  /** The errors by which the parser refuses its input. Any other is a fault. */
  readonly refusals: readonly (abstract new (...args: never[]) => Error)[];
  /** Parses the input and uses the result. Returning false also counts as a refusal. */
  run(input: Buffer, random: Random): unknown;
}

export function faultIn(name: string, input: Buffer, cause: unknown): Error {
  const again = `CARAVAN_FUZZ_SEED=${SEED} CARAVAN_FUZZ_SCALE=${SCALE} npm run fuzz`;
  const shown = input.toString('hex', 0, 4096);
  return new Error(`${name}: ${String(cause)}\nRepeat with ${again}\nInput: ${shown}`, { cause });
}

/** Throws at the first fault. Counts the inputs, which shows whether mutations get anywhere. */
export async function fuzz(target: Target): Promise<{ accepted: number; refused: number }> {
  const { name, mutate = mutateBytes, refusals } = target;
  const random = new Random(SEED, name);
  const samples = await target.samples();
  const counts = { accepted: 0, refused: 0 };
  for (let run = 0; run < target.runs * SCALE; run++) {
    const input = mutate(random.pick(samples), random, samples);
    try {
      counts[(await target.run(input, random)) === false ? 'refused' : 'accepted']++;
    } catch (error) {
      if (!refusals.some((type) => error instanceof type)) throw faultIn(name, input, error);
      counts.refused++;
    }
  }
  return counts;
}
