import {
  ByteWriter,
  decodeBlock,
  ipnNumbers,
  NO_BYTES,
  NULL_EID,
  withBlocks,
  type Block,
  type Bundle,
  type Eid,
  type Uint,
} from '@caravan/bundle';

/** RFC 6260 §2.2, for an endpoint that comes back with the same spelling. */
function compressed(eid: Eid): readonly Uint[] | undefined {
  if (eid === NULL_EID) return [0, 0];
  const [node = 0, service = 0] = ipnNumbers(eid) ?? [];
  return node !== 0 && eid === `ipn:${node}.${service}` ? [node, service] : undefined;
}

function withCompressedReferences(bundle: Bundle, block: Block): Block {
  const { type, flags, eidReferences = [], data } = block;
  if (eidReferences.length === 0 || !(data instanceof Uint8Array)) return block;
  const writer = new ByteWriter().byte(type).sdnv(flags).sdnv(eidReferences.length);
  for (const number of eidReferences.flatMap((eid) => compressed(eid) ?? [])) writer.sdnv(number);
  return decodeBlock(bundle, writer.counted(data).finish());
}

/**
 * IBR-DTN takes a BAB not over the bytes that it received, but over the bundle as it would write
 * it: with a dictionary of only what is cited, in order, or with none if every endpoint is ipn.
 */
export function withRebuiltDictionary({ format, primary: old, blocks }: Bundle): Bundle {
  const primary = { ...old, dictionary: NO_BYTES, wire: undefined };
  const bare = { format, primary, blocks };
  const own = [old.destination, old.source, old.reportTo, old.custodian ?? NULL_EID];
  const cited = blocks.flatMap((block) => block.eidReferences ?? []);
  if (![...own, ...cited].every(compressed)) return withBlocks(bare, blocks);
  return withBlocks(
    bare,
    blocks.map((block) => withCompressedReferences(bare, block)),
  );
}
