import {
  type Block,
  type Bundle,
  BundleEncodeError,
  crcOf,
  decodeBundle,
  isExternal,
  withBlocks,
  withData,
} from '@caravan/bundle';
import { mutateBytes, type Mutator } from './mutate.js';
import type { Random } from './random.js';
import { bytesOf } from './samples.js';

const CRC_BYTES = { none: 0, crc8: 1, crc16: 2, crc32: 4 };

/** Makes the primary block's CRC right again, as anyone who changes a bundle on purpose would. */
export function repairPrimaryCrc(changed: Buffer, { format, primary }: Bundle): Buffer {
  const width = CRC_BYTES[primary.crcType];
  const start = format === 'bp7' ? 1 : 0;
  const end = start + primary.wire!.length;
  if (width === 0 || changed.length < end) return changed;
  const repaired = Buffer.from(changed).fill(0, end - width, end);
  repaired.writeUIntBE(crcOf(primary.crcType, repaired.subarray(start, end)), end - width, width);
  return repaired;
}

/** Changes the data of one block, and keeps the bundle around it well formed. */
export function mutateData(
  bundle: Bundle,
  block: Block,
  random: Random,
  samples: readonly Buffer[],
): Block[] {
  if (isExternal(block.data)) return [...bundle.blocks];
  const changed = withData(block, mutateBytes(Buffer.from(block.data), random, samples));
  return bundle.blocks.map((other) => (other === block ? changed : other));
}

function mutateBlocks(bundle: Bundle, random: Random, samples: readonly Buffer[]): Block[] {
  const { blocks } = bundle;
  const at = random.below(blocks.length);
  const block = blocks[at]!;
  const elsewhere = random.below(blocks.length + 1);
  const foreign = (): Bundle => decodeBundle(random.pick(samples));
  return random.pick([
    () => mutateData(bundle, block, random, samples),
    () => mutateData(bundle, block, random, samples),
    () => mutateData(bundle, block, random, samples),
    () => blocks.toSpliced(at, 1),
    () => blocks.toSpliced(elsewhere, 0, block),
    () => blocks.toSpliced(at, 1).toSpliced(elsewhere, 0, block),
    () => blocks.toSpliced(elsewhere, 0, random.pick(foreign().blocks)),
    () => blocks.with(at, { ...block, type: random.pick([2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 192]) }),
    () => blocks.with(at, { ...block, eidReferences: block.eidReferences?.slice(1) }),
  ])();
}

/** Half of the changes are to the bytes, and half to blocks, which get past the lengths and CRCs. */
export const mutateBundle: Mutator = (input, random, samples) => {
  const bundle = decodeBundle(input);
  if (random.below(2) === 0) {
    const changed = mutateBytes(input, random, samples);
    return random.below(8) === 0 ? changed : repairPrimaryCrc(changed, bundle);
  }
  try {
    return bytesOf(withBlocks(bundle, mutateBlocks(bundle, random, samples)));
  } catch (error) {
    // A block from a bundle of another format may not fit into this one.
    if (error instanceof BundleEncodeError) return mutateBytes(input, random, samples);
    throw error;
  }
};
