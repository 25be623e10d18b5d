import type { Random } from './random.js';

export type Mutator = (input: Buffer, random: Random, samples: readonly Buffer[]) => Buffer;

/** Values at the edges of SDNVs, CBOR and fixed-width integers, and CBOR that opens or nests. */
const EDGE_BYTES = [
  ...['00', '01', '7f', '80', 'ff', 'ffff', 'ffffffff', '7fffffff', 'ffffffffffffffff'],
  ...[
    '8fffffff7f',
    '8fffffffffffff7f',
    '9080808080808000',
    '81ffffffffffffffff7f',
    '80'.repeat(20),
  ],
  ...['1818', '1affffffff', '1b0020000000000000', '1bffffffffffffffff', '3bffffffffffffffff', '20'],
  ...[
    '5affffffff',
    '9affffffff',
    '9f',
    '5f',
    'bf',
    'a0',
    '40',
    '60',
    'd818',
    'f6',
    '81'.repeat(80),
  ],
].map((hex) => Buffer.from(hex, 'hex'));

const EDGE_WORDS = [
  ...['', '0', '-1', '+0', '1e400', 'NaN', '0x10', '1.5', '18446744073709551616', '9'.repeat(400)],
  ...['null', 'true', '[]', '{}', '""', '"', '[', '{', ':', '#', '*', '*a', '&a', '__proto__'],
  ...['constructor', '\0', '\n', '\t', '\r', 'é', '\ufeff', '2026/02/30-25:61:61'],
];

function splice(input: Buffer, at: number, removed: number, added: Uint8Array): Buffer {
  return Buffer.concat([input.subarray(0, at), added, input.subarray(at + removed)]);
}

function run(source: Buffer, random: Random): Buffer {
  const start = random.place(source.length);
  return source.subarray(start, start + 1 + random.below(64));
}

export function flipBit(input: Uint8Array, bit: number): Buffer {
  const changed = Buffer.from(input);
  changed[bit >> 3]! ^= 1 << (bit & 7);
  return changed;
}

const BYTE_MUTATORS: readonly Mutator[] = [
  (input, random) => flipBit(input, random.place(input.length) * 8 + random.below(8)),
  (input, random) => flipBit(input, random.place(input.length) * 8 + random.below(8)),
  (input, random) => splice(input, random.place(input.length), 1, Buffer.of(random.below(256))),
  (input, random) => splice(input, random.place(input.length), 1, Buffer.of(random.below(16))),
  (input, random) => splice(input, random.place(input.length), 1, random.pick(EDGE_BYTES)),
  (input, random) => {
    const edge = random.pick(EDGE_BYTES);
    return splice(input, random.place(input.length), edge.length, edge);
  },
  (input, random) => splice(input, random.place(input.length), 1 + random.below(8), Buffer.of()),
  (input, random) => input.subarray(0, random.place(input.length)),
  (input, random, samples) =>
    splice(input, random.place(input.length), random.below(8), run(random.pick(samples), random)),
];

/** One to three changes to the bytes. */
export const mutateBytes: Mutator = (input, random, samples) => {
  let changed = input;
  for (let left = random.pick([1, 1, 2, 3]); left > 0; left--) {
    changed = random.pick(BYTE_MUTATORS)(changed, random, samples);
  }
  return changed;
};

/** Mostly changes whole words and lines, which gets further into a parser of text. */
export const mutateText: Mutator = (input, random, samples) => {
  if (random.below(5) === 0) return mutateBytes(input, random, samples);
  const byLine = random.below(4) === 0;
  const split = (text: Buffer): string[] => text.toString().split(byLine ? /(\n)/ : /([\s,:"]+)/);
  const pieces = split(input);
  const replacement = random.pick(random.below(2) === 0 ? EDGE_WORDS : split(random.pick(samples)));
  pieces[2 * random.below(Math.ceil(pieces.length / 2))] = replacement;
  return Buffer.from(pieces.join(''));
};
