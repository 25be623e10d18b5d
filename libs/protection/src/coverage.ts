import { PAYLOAD_TYPE, type Bundle } from '@caravan/bundle';
import type { Operation, PayloadRange } from './operation.js';

/** The part of the original payload that a bundle carries. */
export function carriedRange(bundle: Bundle): PayloadRange {
  const payload = bundle.blocks.find((block) => block.type === PAYLOAD_TYPE);
  return { offset: bundle.primary.fragment?.offset ?? 0, length: payload?.data.length ?? 0 };
}

/** Whether the operations, taken together, cover every payload byte that the bundle carries. */
export function coversPayload(bundle: Bundle, operations: readonly Operation[]): boolean {
  const ranges: PayloadRange[] = [];
  for (const { target, range } of operations) {
    if (target.type !== PAYLOAD_TYPE) continue;
    if (range === undefined) return true;
    ranges.push(range);
  }
  const carried = carriedRange(bundle);
  let reached = carried.offset;
  for (const range of ranges.sort((a, b) => a.offset - b.offset)) {
    if (range.offset <= reached) reached = Math.max(reached, range.offset + range.length);
  }
  return ranges.length > 0 && reached >= carried.offset + carried.length;
}

export function contains(outer: PayloadRange, inner: PayloadRange): boolean {
  return inner.offset >= outer.offset && inner.offset + inner.length <= outer.offset + outer.length;
}

export function overlaps(a: PayloadRange, b: PayloadRange): boolean {
  if (a.offset === b.offset) return true;
  return a.offset < b.offset + b.length && b.offset < a.offset + a.length;
}
