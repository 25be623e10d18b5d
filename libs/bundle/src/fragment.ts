import { hasBlockFlag, payloadBlock, payloadOf, withData, withPrimary } from './blocks.js';
import { sliceData } from './data.js';
import { decodeThroughPayload } from './decode-partial.js';
import { type Eid, isNullEid, nodeOf } from './eid.js';
import { encodedLength } from './encode.js';
import { BundleEncodeError, BundleFormatError } from './errors.js';
import { custodiansOf, extensionsOf } from './extensions.js';
import { blockKind, FORMATS } from './formats/table.js';
import { MAX_FRAGMENTS } from './limits.js';
import type { Block, Bundle, BundleBytes, FragmentPosition } from './model.js';
import { hasFlag, withFlag } from './uint.js';

/** The bundle as a fragment at this position, or as a whole bundle. */
export function withFragmentPosition(
  bundle: Bundle,
  fragment: FragmentPosition | undefined,
): Bundle {
  const bit = FORMATS[bundle.format].primaryFlags.fragment;
  const flags = withFlag(bundle.primary.flags, bit, fragment !== undefined);
  return withPrimary(bundle, { flags, fragment });
}

/**
 * Whether the bundle may be fragmented. Given `localNode`, it also holds the rule of
 * draft-ietf-dtn-bpbis-00 §5.8 that a bundle in another node's custody stays whole.
 */
export function canFragment(bundle: Bundle, localNode?: Eid): boolean {
  const { format, primary } = bundle;
  if (hasFlag(primary.flags, FORMATS[format].primaryFlags.doNotFragment)) return false;
  if (isNullEid(primary.source)) return false;
  if (format !== 'bp7-draft00' || localNode === undefined) return true;
  return custodiansOf(bundle).every((custodian) => nodeOf(custodian) === nodeOf(localNode));
}

function isInEveryFragment({ format, primary }: Bundle, block: Block): boolean {
  if (hasBlockFlag(format, block, 'replicate')) return true;
  const kind = blockKind(format, block.type);
  // The draft (§4.6.3) has every relayed bundle name its previous node.
  if (kind === 'previous-node') return format === 'bp7-draft00';
  // A fragment is a bundle, so it needs an age if it has no creation time, and its own custodian.
  return kind === 'custodian' || (kind === 'age' && primary.creationTime === 0);
}

/**
 * The fragment that holds `length` bytes from `offset` of this bundle's payload (§5.8 of RFC 5050,
 * RFC 9171 and the draft). The whole payload gives the bundle itself.
 */
export function fragmentAt(bundle: Bundle, offset: number, length: number): Bundle {
  const { format, primary } = bundle;
  const payload = payloadBlock(bundle);
  const data = sliceData(payload.data, offset, length);
  if (length === payload.data.length) return bundle;
  if (!canFragment(bundle)) throw new BundleEncodeError('the bundle must not be fragmented');
  const isFirst = offset === 0;
  const isLast = offset + length === payload.data.length;
  const takesTrailing = isLast || (isFirst && FORMATS[format].payloadNumber !== undefined);
  // A custody ID names the whole bundle: a signal for one fragment would release them all.
  const custodyIds = extensionsOf(bundle, 'custody-id').map(({ block }) => block);
  const payloadAt = bundle.blocks.indexOf(payload);
  const blocks = bundle.blocks.flatMap((block, index) => {
    if (block === payload) return withData(payload, data);
    const isOwn = index < payloadAt ? isFirst : takesTrailing;
    return (isOwn || isInEveryFragment(bundle, block)) && !custodyIds.includes(block) ? block : [];
  });
  return withFragmentPosition(
    { format, primary, blocks },
    {
      offset: (primary.fragment?.offset ?? 0) + offset,
      totalLength: primary.fragment?.totalLength ?? payload.data.length,
    },
  );
}

/** The longest fragment from `offset` that encodes to at most `maxBytes`, if there can be one. */
export function largestFragment(
  bundle: Bundle,
  offset: number,
  maxBytes: number,
): Bundle | undefined {
  try {
    return shrinkToFit(bundle, offset, maxBytes);
  } catch (error) {
    // It must not be fragmented, or its primary block has no room for a fragment's fields.
    if (error instanceof BundleEncodeError) return undefined;
    throw error;
  }
}

function shrinkToFit(bundle: Bundle, offset: number, maxBytes: number): Bundle | undefined {
  const left = payloadOf(bundle).length - offset;
  let length = Math.min(left, Math.floor(maxBytes));
  while (length > 0) {
    const fragment = fragmentAt(bundle, offset, length);
    const excess = encodedLength(fragment) - maxBytes;
    if (excess <= 0) return fragment;
    // The last fragment has blocks that a shorter one is rid of.
    length -= length === left ? 1 : Math.ceil(excess);
  }
  return undefined;
}

/**
 * Fragments that each encode to at most `maxBytes`, or the bundle alone if it does. Undefined if it
 * must not be fragmented, if its blocks leave no room, or if it takes more than `MAX_FRAGMENTS`.
 */
export function fragmentBundle(bundle: Bundle, maxBytes: number): Bundle[] | undefined {
  if (encodedLength(bundle) <= maxBytes) return [bundle];
  const total = payloadOf(bundle).length;
  if (!canFragment(bundle) || total < 2 || total / maxBytes > MAX_FRAGMENTS) return undefined;
  const fragments: Bundle[] = [];
  for (let offset = 0; offset < total;) {
    const fragment = largestFragment(bundle, offset, maxBytes);
    if (!fragment || fragments.length === MAX_FRAGMENTS) return undefined;
    fragments.push(fragment);
    offset += payloadOf(fragment).length;
  }
  return fragments;
}

/**
 * What arrived of a transfer that broke, as a fragment. It never holds the payload's last byte,
 * which travels with the blocks that follow it. Undefined if no payload arrived or the bundle must
 * not be fragmented. In `BundleBytes`, `payload` is as much of the payload as arrived.
 */
export function decodeTruncated(input: Uint8Array | BundleBytes): Bundle | undefined {
  const read = decodeThroughPayload(input);
  if (!read || !canFragment(read.bundle)) return undefined;
  const { bundle, declaredLength } = read;
  const payload = payloadBlock(bundle);
  const length = Math.min(payload.data.length, declaredLength - 1);
  if (length < 1) return undefined;
  const position = bundle.primary.fragment ?? { offset: 0, totalLength: declaredLength };
  if (position.offset + declaredLength > position.totalLength) {
    throw new BundleFormatError(0, 'primary block, total length', 'the fragment reaches past it');
  }
  const custodyIds = extensionsOf(bundle, 'custody-id').map(({ block }) => block);
  const blocks = bundle.blocks
    .filter((block) => !custodyIds.includes(block))
    .map((block) =>
      block === payload ? withData(block, sliceData(block.data, 0, length)) : block,
    );
  return withFragmentPosition({ ...bundle, blocks }, position);
}
