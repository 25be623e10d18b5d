import {
  lacksPayloadCrc,
  payloadCrcAdder,
  payloadOf,
  type Bundle,
  type Data,
} from '@caravan/bundle';
import type { Payloads } from './enforcer.js';

/** Gives a CRC to each part that lacks one, in one reading of the payload that they were cut from. */
export async function withPayloadCrcs(
  parts: readonly Bundle[],
  whole: Data,
  payloads: Payloads,
): Promise<Bundle[]> {
  const chunks = payloads.read(whole)[Symbol.asyncIterator]();
  const result: Bundle[] = [];
  let unread: Uint8Array = new Uint8Array();
  for (const part of parts) {
    const adder = lacksPayloadCrc(part) ? payloadCrcAdder(part) : undefined;
    for (let left = payloadOf(part).length; left > 0;) {
      if (unread.length === 0) unread = (await chunks.next()).value as Uint8Array;
      const piece = unread.subarray(0, left);
      adder?.update(piece);
      unread = unread.subarray(piece.length);
      left -= piece.length;
    }
    result.push(adder?.finish() ?? part);
  }
  return result;
}
