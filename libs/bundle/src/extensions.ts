import { newBlock, replaceBlock, withBlocks, withData, withPrimary } from './blocks.js';
import { isExternal, NO_BYTES } from './data.js';
import { type Eid, isNullEid, nodeOf, sameEid, withNameDelimiter } from './eid.js';
import { CborReader } from './encoding/cbor-reader.js';
import { CborWriter } from './encoding/cbor-writer.js';
import { BundleEncodeError, unlessMalformed } from './errors.js';
import { BLOCK_FLAG, PAYLOAD_TYPE } from './formats/codec.js';
import type { ExtensionKind, ExtensionValues } from './formats/extension-codecs.js';
import { type BlockKind, blockKind, FORMATS, supportsCustody } from './formats/table.js';
import type { Block, Bundle, FormatName } from './model.js';
import { isEncrypted, isSecurityTarget } from './security-targets.js';
import { addUint, saturate } from './uint.js';

export function isExtensionKind(format: FormatName, kind: BlockKind): kind is ExtensionKind {
  return kind in FORMATS[format].extensions;
}

/** What an extension block holds. Throws `BundleFormatError`, with offsets into the block's data. */
export function decodeExtension<K extends ExtensionKind>(
  format: FormatName,
  kind: K,
  block: Block,
): ExtensionValues[K] {
  const codec = FORMATS[format].extensions[kind];
  if (!codec) throw new BundleEncodeError(`${format} has no ${kind} block`);
  const reader = new CborReader(isExternal(block.data) ? NO_BYTES : block.data);
  const value = codec.read(reader, block);
  reader.end('end of block');
  return value;
}

export function encodeExtension<K extends ExtensionKind>(
  format: FormatName,
  kind: K,
  value: ExtensionValues[K],
): Uint8Array {
  const codec = FORMATS[format].extensions[kind];
  if (!codec) throw new BundleEncodeError(`${format} has no ${kind} block`);
  const writer = new CborWriter(24);
  codec.write(writer, value);
  return writer.finish();
}

export interface Extension<K extends ExtensionKind> {
  readonly block: Block;
  readonly value: ExtensionValues[K];
}

/** The blocks of a kind that can be read, being neither encrypted nor malformed. */
export function extensionsOf<K extends ExtensionKind>(bundle: Bundle, kind: K): Extension<K>[] {
  const found: Extension<K>[] = [];
  for (const block of bundle.blocks) {
    if (blockKind(bundle.format, block.type) !== kind || isEncrypted(bundle, block)) continue;
    const value = unlessMalformed(() => decodeExtension(bundle.format, kind, block));
    if (value !== undefined) found.push({ block, value });
  }
  return found;
}

/** Changes what a block holds. One that is absent, unreadable or under a BIB is left alone. */
export function updateExtension<K extends ExtensionKind>(
  bundle: Bundle,
  kind: K,
  change: (value: ExtensionValues[K]) => ExtensionValues[K],
): Bundle {
  const [found] = extensionsOf(bundle, kind);
  if (!found || isSecurityTarget(bundle, found.block)) return bundle;
  const data = encodeExtension(bundle.format, kind, change(found.value));
  return replaceBlock(bundle, found.block, withData(found.block, data));
}

/** Adds an extension block just before the payload. */
export function addExtension<K extends ExtensionKind>(
  bundle: Bundle,
  kind: K,
  flags: number,
  value: ExtensionValues[K],
): Bundle {
  const block = newBlock(bundle, kind, flags, encodeExtension(bundle.format, kind, value));
  const payloadAt = bundle.blocks.findIndex(({ type }) => type === PAYLOAD_TYPE);
  return withBlocks(bundle, bundle.blocks.toSpliced(payloadAt, 0, block));
}

function withoutExtensions(bundle: Bundle, kind: ExtensionKind): Bundle {
  const found = new Set(extensionsOf(bundle, kind).map(({ block }) => block));
  if (found.size === 0) return bundle;
  return withBlocks(
    bundle,
    bundle.blocks.filter((block) => !found.has(block)),
  );
}

/** The ID of an endpoint's node, as the format spells it. */
export function nodeEid(format: FormatName, node: Eid): Eid {
  return format === 'bp7' ? withNameDelimiter(nodeOf(node)) : nodeOf(node);
}

/** What the age block says. */
export function ageMs(bundle: Bundle): number | undefined {
  const age = extensionsOf(bundle, 'age')[0]?.value;
  return age === undefined ? undefined : saturate(age, FORMATS[bundle.format].timeUnitMs);
}

/** Adds time spent at this node to the age block, if there is one that may be changed. */
export function withDwell(bundle: Bundle, dwellMs: number): Bundle {
  const units = Math.round(dwellMs / FORMATS[bundle.format].timeUnitMs);
  return units > 0 ? updateExtension(bundle, 'age', (age) => addUint(age, units)) : bundle;
}

export function hopCountOf(bundle: Bundle): { limit: number; count: number } | undefined {
  const hops = extensionsOf(bundle, 'hop-count')[0]?.value;
  return hops && { limit: saturate(hops.limit), count: saturate(hops.count) };
}

export function previousNodeOf(bundle: Bundle): Eid | undefined {
  return extensionsOf(bundle, 'previous-node')[0]?.value;
}

/** Every current custodian. Only bp7-draft00 can name more than one. */
export function custodiansOf(bundle: Bundle): Eid[] {
  const { custodian } = bundle.primary;
  const named = custodian ? [custodian] : extensionsOf(bundle, 'custodian').map((it) => it.value);
  return named.filter((eid) => !isNullEid(eid));
}

/** The current custodian, or the last of several. Undefined if there is none. */
export function custodianOf(bundle: Bundle): Eid | undefined {
  return custodiansOf(bundle).at(-1);
}

/**
 * The ID by which an aggregate custody signal names the bundle. A block that an earlier custodian
 * left behind does not count, since the current one would not know its ID.
 */
export function custodyIdOf(bundle: Bundle): number | undefined {
  const custodian = custodianOf(bundle);
  if (!custodian) return undefined;
  const blocks = extensionsOf(bundle, 'custody-id');
  return blocks.find(({ value }) => sameEid(value.custodian, custodian))?.value.id;
}

/**
 * Makes `custodian` the only current custodian, or leaves none if it is the null endpoint. In bp6
 * the custody transfer enhancement block is replaced if `custodyId` is given, and removed if not.
 */
export function withCustodian(bundle: Bundle, custodian: Eid, custodyId?: number): Bundle {
  if (!supportsCustody(bundle.format)) {
    throw new BundleEncodeError(`${bundle.format} has no custody transfer`);
  }
  if (bundle.format === 'bp7-draft00') {
    const released = withoutExtensions(bundle, 'custodian');
    if (isNullEid(custodian)) return released;
    return addExtension(released, 'custodian', BLOCK_FLAG.replicate, custodian);
  }
  const taken = withPrimary(withoutExtensions(bundle, 'custody-id'), { custodian });
  if (custodyId === undefined) return taken;
  return addExtension(taken, 'custody-id', 0, { id: custodyId, custodian });
}
