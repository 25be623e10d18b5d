import type { BlobRange, BundleBytes, Data, ExternalData } from './model.js';

export const NO_BYTES: Uint8Array = Buffer.alloc(0);

export function isExternal(data: Data): data is ExternalData {
  return !ArrayBuffer.isView(data);
}

/** A part of the data, without copying or reading it. */
export function sliceData(data: Uint8Array, offset: number, length: number): Uint8Array;
export function sliceData(data: ExternalData, offset: number, length: number): ExternalData;
export function sliceData(data: Data, offset: number, length: number): Data;
export function sliceData(data: Data, offset: number, length: number): Data {
  if (!(offset >= 0 && length >= 0 && offset + length <= data.length)) {
    throw new RangeError(`${length} bytes at offset ${offset} lie outside ${data.length} bytes`);
  }
  if (!isExternal(data)) return data.subarray(offset, offset + length);
  const ranges: BlobRange[] = [];
  let position = 0;
  for (const range of data.ranges) {
    const from = Math.max(offset - position, 0);
    const to = Math.min(offset + length - position, range.length);
    if (from < to)
      ranges.push({ blob: range.blob, offset: range.offset + from, length: to - from });
    position += range.length;
  }
  return { ranges, length };
}

/** The parts one after another. Ranges that follow each other in a blob become one. */
export function joinExternal(parts: readonly ExternalData[]): ExternalData {
  const ranges: BlobRange[] = [];
  let length = 0;
  for (const range of parts.flatMap((part) => part.ranges)) {
    const last = ranges.at(-1);
    if (last?.blob === range.blob && last.offset + last.length === range.offset) {
      ranges[ranges.length - 1] = { ...last, length: last.length + range.length };
    } else if (range.length > 0) {
      ranges.push(range);
    }
    length += range.length;
  }
  return { ranges, length };
}

export function bytesLength(bytes: BundleBytes): number {
  return bytes.head.length + (bytes.payload?.length ?? 0) + bytes.tail.length;
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a === b || Buffer.compare(a, b) === 0;
}

/** `Buffer.concat`, less the checks that cost more than copying a few short pieces does. */
export function joinBytes(pieces: readonly Uint8Array[]): Uint8Array {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  const joined = Buffer.allocUnsafe(length);
  let at = 0;
  for (const piece of pieces) {
    if (piece.length > 1) joined.set(piece, at);
    else if (piece.length === 1) joined[at] = piece[0]!;
    at += piece.length;
  }
  return joined;
}
