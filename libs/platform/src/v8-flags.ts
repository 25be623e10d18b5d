import { setFlagsFromString } from 'node:v8';

const FLAGS = [
  // V8 counts buffers against the room that it gives the heap, and gives little to a program that
  // makes few objects. Left to itself, it marks the whole heap for every few large payloads.
  '--heap-growing-percent=300',
  // Dead buffers count in the same way until they are freed, which another thread would do late.
  '--no-concurrent-array-buffer-sweeping',
  // A batch outlives a collection or two, and V8 would then make its like in the old generation.
  '--no-allocation-site-pretenuring',
  // The other cores are busy with the other services.
  '--no-parallel-scavenge',
];

/**
 * Code that runs once for a batch would stay unoptimised for minutes, and it decides how long a lone
 * bundle takes. From version 12, V8 has a quicker compiler for such code, and not this flag.
 */
const EARLY_OPTIMISATION = '--interrupt-budget=20000';

/** Suits V8 to a service that works in batches. These flags can be set in a running process. */
export function tuneV8(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
  if (parseInt(process.versions.v8) < 12) setFlagsFromString(EARLY_OPTIMISATION);
}
