import { isExternal } from './data.js';
import { CborReader } from './encoding/cbor-reader.js';
import { unlessMalformed } from './errors.js';
import { blockType } from './formats/table.js';
import { MAX_DECODED_BLOCKS } from './limits.js';
import type { Block, Bundle, Uint } from './model.js';

/** The block numbers that BPSec blocks name. The primary block is 0. */
export interface SecurityTargets {
  readonly encrypted: ReadonlySet<Uint | undefined>;
  /** The targets of the BIBs that are not themselves encrypted. */
  readonly signed: ReadonlySet<Uint | undefined>;
}

const NO_TARGETS: SecurityTargets = { encrypted: new Set(), signed: new Set() };

const BIB = blockType('bp7', 'bib');
const BCB = blockType('bp7', 'bcb');
const isBpsec = ({ type }: Block): boolean => type === BIB || type === BCB;

/** Each step of a procedure asks about the same security blocks, so the last answer is kept. */
let last = { security: [] as Block[], targets: NO_TARGETS };

/** RFC 9172 §3.6: a security block opens with its targets, whatever its context. */
function targetsOf({ data }: Block): Uint[] {
  if (isExternal(data)) return [];
  const reader = new CborReader(data);
  const read = (): Uint[] =>
    reader.list('targets', MAX_DECODED_BLOCKS, () => reader.uint('target'));
  return unlessMalformed(read) ?? [];
}

export function securityTargets({ format, blocks }: Bundle): SecurityTargets {
  if (format !== 'bp7' || !blocks.some(isBpsec)) return NO_TARGETS;
  const security = blocks.filter(isBpsec);
  const known = last.security;
  if (known.length === security.length && known.every((block, at) => block === security[at])) {
    return last.targets;
  }
  const [encrypted, signed] = [new Set<Uint | undefined>(), new Set<Uint | undefined>()];
  for (const block of security) {
    if (block.type === BCB) for (const target of targetsOf(block)) encrypted.add(target);
  }
  for (const block of security) {
    if (block.type !== BIB || encrypted.has(block.number)) continue;
    for (const target of targetsOf(block)) signed.add(target);
  }
  last = { security, targets: { encrypted, signed } };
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
