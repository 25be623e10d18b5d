import {
  blockKind,
  type Bundle,
  CborReader,
  encodeParts,
  hasBlockFlag,
  hopCountOf,
  isNullEid,
  payloadBlock,
  unlessMalformed,
} from '@caravan/bundle';
import type { Warning } from './description.js';

type Remark = (bundle: Bundle) => string | false;

/** RFC 9171 §4.1. A block's header is CBOR that stops short, so it is read only as far as it goes. */
function isShortestCbor(bytes: Uint8Array): boolean {
  const reader = new CborReader(bytes);
  unlessMalformed(() => reader.item('block'));
  return reader.shortest;
}

/** Rules whose breach does no harm, so that a node carries the bundle all the same. */
const REMARKS: Readonly<Record<string, Remark>> = {
  'cbor-not-shortest': (bundle) => {
    if (bundle.format !== 'bp7') return false;
    const { primary, blocks } = encodeParts(bundle);
    const isShortest = [primary, ...blocks.map(({ header }) => header)].every(isShortestCbor);
    return !isShortest && 'an integer or a length is longer than deterministic CBOR allows';
  },
  'dtn-syntax': ({ format, primary }) =>
    format === 'bp7' &&
    [primary.destination, primary.source, primary.reportTo].some((eid) =>
      /^dtn:(?!none$|\/\/[^/]+\/)/.test(eid),
    ) &&
    'a dtn endpoint is not of the form dtn://NODE/SERVICE',
  'null-destination': ({ primary }) =>
    isNullEid(primary.destination) && 'the destination is the null endpoint, which has no members',
  'hop-limit-exceeded': (bundle) => {
    const { count = 0, limit = 0 } = hopCountOf(bundle) ?? {};
    return count > limit && `the hop count, ${count}, is above the limit of ${limit}`;
  },
  'replicated-after-payload': (bundle) =>
    bundle.blocks
      .slice(bundle.blocks.indexOf(payloadBlock(bundle)) + 1)
      .some((block) => hasBlockFlag(bundle.format, block, 'replicate')) &&
    'a block after the payload asks to be replicated in every fragment',
  'previous-node-not-first': ({ format, blocks }) =>
    format === 'bp7-draft00' &&
    blocks
      .map(({ type }) => blockKind(format, type))
      .filter((kind) => kind !== 'bab')
      .indexOf('previous-node') > 0 &&
    'the previous node block is not the first block',
  'inventory-block-missing': ({ primary, blocks }) => {
    if (primary.fragment) return false;
    const present = blocks.map(({ type }) => type);
    const missing = [...(primary.inventory ?? [])].filter((type) => {
      const at = present.indexOf(type);
      if (at >= 0) present.splice(at, 1);
      return at < 0;
    });
    return missing.length > 0 && `the inventory lists a block of type ${missing[0]} that is gone`;
  },
};

export function remarksOn(bundle: Bundle): Warning[] {
  return Object.entries(REMARKS).flatMap(([code, remark]) => {
    const message = remark(bundle);
    return message ? [{ code, message }] : [];
  });
}
