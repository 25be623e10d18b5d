import { isExternal } from './data.js';
import { CborReader } from './encoding/cbor-reader.js';
import { unlessMalformed } from './errors.js';
import { blockKind } from './formats/table.js';
import { MAX_DECODED_BLOCKS } from './limits.js';
import type { Block, Bundle, Uint } from './model.js';

/** The block numbers that BPSec blocks name. The primary block is 0. */
export interface SecurityTargets {
  readonly encrypted: ReadonlySet<Uint | undefined>;
  /** The targets of the BIBs that are not themselves encrypted. */
  readonly signed: ReadonlySet<Uint | undefined>;
}

const NO_TARGETS: SecurityTargets = { encrypted: new Set(), signed: new Set() };

/** Every procedure asks, and a bundle's blocks never change, so the last answer is kept. */
let last: { blocks: readonly Block[]; targets: SecurityTargets } | undefined;

/** RFC 9172 §3.6: a security block opens with its targets, whatever its context. */
function targetsOf({ data }: Block): Uint[] {
  if (isExternal(data)) return [];
  const reader = new CborReader(data);
  const read = (): Uint[] =>
    reader.list('targets', MAX_DECODED_BLOCKS, () => reader.uint('target'));
  return unlessMalformed(read) ?? [];
}

export function securityTargets({ format, blocks }: Bundle): SecurityTargets {
  if (format !== 'bp7') return NO_TARGETS;
  if (last?.blocks === blocks) return last.targets;
  const bcbs = blocks.filter((block) => blockKind(format, block.type) === 'bcb');
  const bibs = blocks.filter((block) => blockKind(format, block.type) === 'bib');
  if (bcbs.length + bibs.length === 0) return NO_TARGETS;
  const encrypted = new Set<Uint | undefined>();
  const signed = new Set<Uint | undefined>();
  for (const bcb of bcbs) for (const target of targetsOf(bcb)) encrypted.add(target);
  for (const bib of bibs) {
    if (!encrypted.has(bib.number)) for (const target of targetsOf(bib)) signed.add(target);
  }
  last = { blocks, targets: { encrypted, signed } };
  return last.targets;
}

/** Whether a BCB has turned the block's data into ciphertext. */
export function isEncrypted(bundle: Bundle, block: Block): boolean {
  return block.number !== 0 && securityTargets(bundle).encrypted.has(block.number);
}

/** Whether changing or removing the block would break a BIB or a BCB. */
export function isSecurityTarget(bundle: Bundle, block: Block): boolean {
  const { encrypted, signed } = securityTargets(bundle);
  return block.number !== 0 && (encrypted.has(block.number) || signed.has(block.number));
}
