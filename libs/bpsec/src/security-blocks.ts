import {
  isEncrypted,
  PAYLOAD_TYPE,
  withBlocks,
  withData,
  type Block,
  type Bundle,
  type Uint,
} from '@caravan/bundle';
import { PRIMARY_TYPE, type Operation } from '@caravan/protection';
import { decodeAsb, encodeAsb, type Asb } from './asb.js';
import type { TargetBlock } from './context.js';

/** RFC 9172 §11.1. */
export const BLOCK_TYPE = { bib: 11, bcb: 12 } as const;
export const PRIMARY_NUMBER = 0;
export const PAYLOAD_NUMBER = 1;

export interface SecurityBlock {
  readonly block: Block;
  readonly kind: 'bib' | 'bcb';
  /** Absent if the block is malformed. */
  readonly asb?: Asb | undefined;
  readonly problem?: string | undefined;
}

export function isSecurityBlock({ type }: Block): boolean {
  return type === BLOCK_TYPE.bib || type === BLOCK_TYPE.bcb;
}

/** Policy, the plan and the procedure each ask about a bundle in turn, so the last answer is kept. */
let last: { readonly bundle: Bundle; readonly found: readonly SecurityBlock[] } | undefined;

/** The BCBs, and the BIBs that are not encrypted. */
export function securityBlocksOf(bundle: Bundle): readonly SecurityBlock[] {
  if (last?.bundle === bundle) return last.found;
  const found: SecurityBlock[] = [];
  for (const block of bundle.blocks) {
    if (!isSecurityBlock(block) || !(block.data instanceof Uint8Array)) continue;
    const kind = block.type === BLOCK_TYPE.bib ? 'bib' : 'bcb';
    if (kind === 'bib' && isEncrypted(bundle, block)) continue;
    const asb = decodeAsb(block.data);
    found.push(typeof asb === 'string' ? { block, kind, problem: asb } : { block, kind, asb });
  }
  last = { bundle, found };
  return found;
}

export function targetsOf({ asb }: SecurityBlock): Uint[] {
  return asb?.operations.map(({ target }) => target) ?? [];
}

export function findTarget(bundle: Bundle, number: Uint): TargetBlock | undefined {
  return number === PRIMARY_NUMBER
    ? 'primary'
    : bundle.blocks.find((block) => block.number === number);
}

export function numberOf(target: TargetBlock): Uint {
  return target === 'primary' ? PRIMARY_NUMBER : (target.number ?? PRIMARY_NUMBER);
}

/** One for each target. A block that cannot be read is taken to be about the payload. */
export function operationsOf(bundle: Bundle, entry: SecurityBlock): Operation[] {
  const { kind, asb } = entry;
  const { source, destination } = bundle.primary;
  if (asb === undefined) {
    return [
      {
        kind,
        suite: 0,
        source,
        destination,
        target: { type: PAYLOAD_TYPE, number: PAYLOAD_NUMBER },
      },
    ];
  }
  return asb.operations.map(({ target: number }) => {
    const target = findTarget(bundle, number);
    const type = target === 'primary' ? PRIMARY_TYPE : target?.type;
    return { kind, suite: asb.context, source: asb.source, destination, target: { type, number } };
  });
}

/** The operations that can be seen without a key. */
export function bpsecOperations(bundle: Bundle): Operation[] {
  const operations: Operation[] = [];
  for (const entry of securityBlocksOf(bundle)) operations.push(...operationsOf(bundle, entry));
  return operations;
}

/** The block without its operations on these targets, or undefined if it has no others. */
export function withoutOperations(
  { block, asb }: SecurityBlock,
  targets: readonly Uint[],
): Block | undefined {
  const operations = asb?.operations.filter(({ target }) => !targets.includes(target)) ?? [];
  if (asb === undefined || operations.length === 0) return undefined;
  if (operations.length === asb.operations.length) return block;
  return withData(block, encodeAsb({ ...asb, operations }));
}

/** Puts each value in the place of its key, or removes the key where the value is undefined. */
export function withChanges(
  bundle: Bundle,
  changes: ReadonlyMap<Block, Block | undefined>,
): Bundle {
  if (changes.size === 0) return bundle;
  const blocks: Block[] = [];
  for (const block of bundle.blocks) {
    const changed = changes.has(block) ? changes.get(block) : block;
    if (changed) blocks.push(changed);
  }
  return withBlocks(bundle, blocks);
}
