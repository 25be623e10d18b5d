import { freeBlockNumber, hasBlockFlag, newBlock, replaceBlock, withBlocks } from './blocks.js';
import { type Eid, ipnNumbers, isNullEid, nodeOf } from './eid.js';
import { encodeExtension, nodeEid, updateExtension, withDwell } from './extensions.js';
import { BLOCK_FLAG, PAYLOAD_TYPE } from './formats/codec.js';
import { blockKind, isSecurityKind } from './formats/table.js';
import type { Bundle, FormatName } from './model.js';
import { isSecurityTarget } from './security-targets.js';
import { addUint } from './uint.js';

export interface Hop {
  readonly localNode: Eid;
  /** The time at this node that the age block does not yet count. */
  readonly dwellMs: number;
}

/** HDTN drops a bundle that has any other kind of endpoint, also as its previous node. */
function isTwoNumberIpn(eid: Eid): boolean {
  return ipnNumbers(eid)?.length === 2;
}

/** Whether a relay with this ID names itself in a previous-node block. */
const NAMES_ITSELF: Record<FormatName, (node: Eid, bundle: Bundle) => boolean> = {
  // RFC 6259 §3.2 has the block removed, and leaves inserting one optional.
  bp6: () => false,
  bp4: () => false,
  bp7: (node, { primary }) =>
    isTwoNumberIpn(node) ||
    ((node.startsWith('dtn:') || ipnNumbers(node) !== undefined) &&
      [primary.source, primary.destination].some((eid) => !isTwoNumberIpn(eid) && !isNullEid(eid))),
  'bp7-draft00': (node) => node.startsWith('dtn:') || isTwoNumberIpn(node),
};

/** Every bundle that this node relays gets the same block data. */
let lastNamed: { format: FormatName; node: Eid; data: Uint8Array } | undefined;

function previousNodeData(format: FormatName, node: Eid): Uint8Array {
  if (lastNamed?.format !== format || lastNamed.node !== node) {
    const data = encodeExtension(format, 'previous-node', nodeEid(format, node));
    lastNamed = { format, node, data };
  }
  return lastNamed.data;
}

function withPreviousNode(bundle: Bundle, localNode: Eid): Bundle {
  const { format } = bundle;
  const old = bundle.blocks.filter((block) => blockKind(format, block.type) === 'previous-node');
  if (old.some((block) => isSecurityTarget(bundle, block))) return bundle;
  const others = bundle.blocks.filter((block) => !old.includes(block));
  const removed = old.length === 0 ? bundle : withBlocks(bundle, others);
  const node = nodeOf(localNode);
  if (!NAMES_ITSELF[format](node, bundle) || nodeOf(bundle.primary.source) === node) return removed;
  const data = previousNodeData(format, node);
  return withBlocks(removed, [
    newBlock(removed, 'previous-node', BLOCK_FLAG.discard, data),
    ...others,
  ]);
}

/** ION's fragments give every extension block the number 0, which only ION accepts. */
export function withNumberedBlocks(bundle: Bundle): Bundle {
  if (bundle.format !== 'bp7') return bundle;
  let numbered = bundle;
  for (const block of bundle.blocks) {
    const kind = blockKind(bundle.format, block.type);
    if (block.number !== 0 || kind === 'payload' || isSecurityKind(kind)) continue;
    numbered = replaceBlock(numbered, block, { ...block, number: freeBlockNumber(numbered) });
  }
  return numbered;
}

/** ION drops a bundle if a block has both the discard flag and a CRC. BPSec covers no CRC. */
function withoutCrcOnDiscardable(bundle: Bundle): Bundle {
  let result = bundle;
  for (const block of bundle.blocks) {
    if (block.crcType === 'none' || block.type === PAYLOAD_TYPE) continue;
    if (!hasBlockFlag(bundle.format, block, 'discard')) continue;
    result = replaceBlock(result, block, { ...block, crcType: 'none' });
  }
  return result;
}

/**
 * RFC 9171 §5.4 step 4: updates age, hop count and previous node, except in blocks that a BIB or a
 * BCB covers. The primary block is never touched. Returns the same object if nothing changes.
 */
export function prepareForHop(bundle: Bundle, { localNode, dwellMs }: Hop): Bundle {
  const aged = withDwell(withNumberedBlocks(bundle), dwellMs);
  const counted = updateExtension(aged, 'hop-count', ({ limit, count }) => ({
    limit,
    count: addUint(count, 1),
  }));
  return withoutCrcOnDiscardable(withPreviousNode(counted, localNode));
}
