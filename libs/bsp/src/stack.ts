import {
  blockKind,
  FORMATS,
  nodeOf,
  toUint,
  withBlocks,
  type Block,
  type Bundle,
  type Eid,
  type Uint,
} from '@caravan/bundle';
import { PAYLOAD_TYPE } from '@caravan/protection';
import type { Dialect } from './dialects.js';
import type { BlockHeader } from './layout.js';
import { layoutOf } from './layouts/index.js';
import { readOrExplain } from './layouts/reading.js';
import { BLOCK_TYPE, SUITE, type BspKind, type SecurityBlock } from './security-block.js';

/** Fragments that are secured apart must not hand out the same correlators and block numbers (§3.8). */
const NUMBERS_PER_OFFSET = 256n;

const decoded = new WeakMap<Block, SecurityBlock>();

function kindOf({ format }: Bundle, type: number): BspKind | undefined {
  const kind = blockKind(format, type);
  return Object.hasOwn(SUITE, kind) ? (kind as BspKind) : undefined;
}

export function isSecurityBlock(bundle: Bundle, block: Block): boolean {
  return kindOf(bundle, block.type) !== undefined;
}

export function readSecurityBlock(bundle: Bundle, block: Block): SecurityBlock | undefined {
  const kind = kindOf(bundle, block.type);
  if (kind === undefined || !(block.data instanceof Uint8Array)) return undefined;
  const { data } = block;
  const asb = readOrExplain(() => layoutOf(bundle).read(block, data));
  if (typeof asb === 'string') return { block, kind, problem: asb };
  // DTN2 gives its PIB the type of a PCB. Whether that is acceptable is for the dialect to say.
  return { block, kind: kind === 'pcb' && asb.suite === SUITE.pib ? 'pib' : kind, asb };
}

/** The end-to-end blocks, from the top of the stack down (§3.2). Each is decoded only once. */
export function stackOf(bundle: Bundle): SecurityBlock[] {
  const stack: SecurityBlock[] = [];
  for (const block of bundle.blocks) {
    if (block.type === BLOCK_TYPE.bab || block.type === PAYLOAD_TYPE) continue;
    const entry = decoded.get(block) ?? readSecurityBlock(bundle, block);
    if (entry === undefined) continue;
    decoded.set(block, entry);
    stack.push(entry);
  }
  return stack;
}

/**
 * Where a new block goes: straight after the primary block (§3.2), but after a previous-node block
 * in draft-ietf-dtn-bpbis-00, whose §4.6.3 keeps the first place for that.
 */
export function topOfStack({ format, blocks: [first] }: Bundle): number {
  const keepsFirst = format === 'bp7-draft00' && first !== undefined;
  return keepsFirst && blockKind(format, first.type) === 'previous-node' ? 1 : 0;
}

/** Puts each value in the place of its key, or removes the key where the value is undefined. */
export function replaceBlocks(
  bundle: Bundle,
  changes: ReadonlyMap<Block, Block | Block[] | undefined>,
): Bundle {
  if (changes.size === 0) return bundle;
  const blocks = bundle.blocks.flatMap((block) =>
    changes.has(block) ? (changes.get(block) ?? []) : block,
  );
  return withBlocks(bundle, blocks);
}

function nextFree(bundle: Bundle, used: readonly (Uint | undefined)[]): Uint {
  const offset = bundle.primary.fragment?.offset;
  const base = offset === undefined ? 1n : BigInt(offset + 1) * NUMBERS_PER_OFFSET;
  const taken = new Set(used.map((value) => BigInt(value ?? 0)));
  let next = base;
  // A gap is not filled: its number may belong to a block that is hidden.
  for (const value of taken)
    if (value >= next && value < base + NUMBERS_PER_OFFSET) next = value + 1n;
  while (taken.has(next)) next++;
  return toUint(next);
}

export function newCorrelator(bundle: Bundle): Uint {
  return nextFree(
    bundle,
    stackOf(bundle).map(({ asb }) => asb?.correlator),
  );
}

export function newHeader(bundle: Bundle, type: number, flags: number): BlockHeader {
  if (FORMATS[bundle.format].payloadNumber === undefined) return { type, flags };
  const numbers = bundle.blocks.map((block) => block.number);
  return { type, flags, number: nextFree(bundle, [1, ...numbers]) };
}

/** The security source or destination to write, if it is not implied by the bundle's own (§2.1). */
export function nameOf(eid: Eid | undefined, implied: Eid, dialect: Dialect): Eid | undefined {
  if (dialect.alwaysNamesNodes) return eid ?? nodeOf(implied);
  return eid === undefined || nodeOf(eid) === nodeOf(implied) ? undefined : eid;
}
