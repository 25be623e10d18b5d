import {
  BLOCK_FLAG,
  encodeParts,
  withFlag,
  type Block,
  type Bundle,
  type Data,
  ByteReader,
} from '@caravan/bundle';
import { u64 } from './bytes.js';
import type { Dialect } from './dialects.js';
import { BLOCK_TYPE } from './security-block.js';
import { readSecurityBlock } from './stack.js';

function withWideFlags(header: Uint8Array): Uint8Array[] {
  const reader = new ByteReader(header);
  const type = reader.take(1, 'type');
  const flags = withFlag(reader.sdnv('flags'), BLOCK_FLAG.forwardedUnprocessed, false);
  return [type, u64(flags), header.subarray(reader.position)];
}

function withoutResult(bundle: Bundle, block: Block): Data {
  const result = readSecurityBlock(bundle, block)?.asb?.resultBytes;
  if (result === undefined || !(block.data instanceof Uint8Array)) return block.data;
  return block.data.subarray(0, block.data.length - result.length);
}

/** RFC 6257 §3.4.1: the bundle as it is sent, without the security-result data of its BABs. */
export function strictForm(bundle: Bundle, dialect: Dialect): Data[] {
  const { primary, blocks } = encodeParts(bundle);
  const form: Data[] = [primary];
  for (const { block, header, data } of blocks) {
    if (dialect.widensStrictFlags) form.push(...withWideFlags(header));
    else form.push(header);
    const omits = block.type === BLOCK_TYPE.bab || dialect.omitsAllResults;
    form.push(omits ? withoutResult(bundle, block) : data);
  }
  return form;
}
