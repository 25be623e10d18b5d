import { Random } from '../fuzz/random.js';

/** In every line of a payload, so that any piece of one in clear is recognised. */
export const MARK = Buffer.from('<caravan plaintext>');

const LINE_BYTES = 64;
/** Above the second link's limit, so it crosses that in fragments. */
const FRAGMENTED_BYTES = 100_000;
/** Stored in chunks, and streamed through the ciphers. */
const LARGE_BYTES = 600_000;

function sizeOf(random: Random): number {
  const draw = random.below(1000);
  const least = draw < 1 ? LARGE_BYTES : draw < 6 ? FRAGMENTED_BYTES : 2 * LINE_BYTES;
  return least + random.below(2000);
}

/** No two lines are alike, so a piece in the wrong place or from another bundle shows. */
export function payloadOf(seed: number, number: number): Buffer {
  const random = new Random(seed, `payload ${number}`);
  random.below(1); // Similar names give similar first draws.
  const payload = Buffer.alloc(sizeOf(random), '.');
  for (let at = 0; at < payload.length; at += LINE_BYTES) {
    payload.write(`${number} ${at} ${random.below(2 ** 32)} ${MARK.toString()}`, at, 'latin1');
  }
  return payload;
}

export const numberOf = (payload: Buffer): number => parseInt(payload.toString('latin1', 0, 16));
