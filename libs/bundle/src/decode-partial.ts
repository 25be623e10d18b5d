import { isExternal, sliceData } from './data.js';
import { BundleReader, toBundleBytes } from './decode.js';
import { BundleFormatError } from './errors.js';
import type { Block, Bundle, BundleBytes } from './model.js';

/** Where the payload's bytes lie, from the first bytes of a bundle. Throws if those are malformed. */
export function locatePayload(
  prefix: Uint8Array,
): { offset: number; length: number } | 'incomplete' {
  try {
    const reader = new BundleReader(toBundleBytes(prefix));
    const { length } = reader.seekPayload();
    return { offset: reader.position, length };
  } catch (error) {
    if (error instanceof BundleFormatError && error.truncated) return 'incomplete';
    throw error;
  }
}

/** The length of the first of several bundles that lie back to back. Throws if it is malformed. */
export function bundleLength(bytes: Uint8Array): number {
  const reader = new BundleReader(toBundleBytes(bytes));
  reader.readBlocks();
  return reader.position;
}

/** What was read of a bundle whose bytes end early: its first blocks, and part of its payload. */
export function decodeThroughPayload(
  input: Uint8Array | BundleBytes,
): { bundle: Bundle; declaredLength: number } | undefined {
  const { head, payload } = toBundleBytes(input);
  if (locatePayload(head) === 'incomplete') return undefined;
  const reader = new BundleReader(toBundleBytes(head));
  const { length, ...fields } = reader.seekPayload();
  if (payload) reader.end('data');
  const received = payload ?? head.subarray(reader.position);
  const data = sliceData(received, 0, Math.min(received.length, length));
  const block: Block = { ...fields, crcType: isExternal(data) ? 'none' : fields.crcType, data };
  const bundle = {
    format: reader.format,
    primary: reader.primary,
    blocks: [...reader.blocks, block],
  };
  return { bundle, declaredLength: length };
}
