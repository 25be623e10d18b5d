import {
  isExternal,
  joinExternal,
  payloadOf,
  sliceData,
  type Bundle,
  type Data,
} from '@caravan/bundle';
import { carriedRange, type PayloadRange } from '@caravan/protection';

/** The bytes of a range that the bundle carries, or without a range all of them. */
export function payloadIn(bundle: Bundle, range: PayloadRange | undefined): Data {
  const data = payloadOf(bundle);
  return range ? sliceData(data, range.offset - carriedRange(bundle).offset, range.length) : data;
}

/** The payload with a range replaced. Undefined if only some of its parts would be in memory. */
export function withPayloadIn(
  bundle: Bundle,
  range: PayloadRange | undefined,
  replacement: Data,
): Data | undefined {
  const data = payloadOf(bundle);
  if (range === undefined || range.length === data.length) return replacement;
  const start = range.offset - carriedRange(bundle).offset;
  const end = start + range.length;
  const parts = [
    sliceData(data, 0, start),
    replacement,
    sliceData(data, end, data.length - end),
  ].filter((part) => part.length > 0);
  if (parts.every(isExternal)) return joinExternal(parts);
  return parts.every((part) => part instanceof Uint8Array) ? Buffer.concat(parts) : undefined;
}
