import { CBOR, CborReader, CborWriter, encodePrimary, lowBits, type Bundle } from '@caravan/bundle';
import type { Subject } from './context.js';

/** The block processing flags that RFC 9171 assigns. */
const ASSIGNED_FLAGS = 0x17;
/** More than the fields of a primary block, or the parts of an endpoint ID. */
const MAX_ITEMS = 16;

function rewrite(reader: CborReader): Uint8Array {
  const field = 'primary block';
  const writer = new CborWriter();
  const major = reader.peekMajor(field);
  if (major === CBOR.uint) writer.uint(reader.uint(field));
  else if (major === CBOR.bytes) writer.bytes(reader.bytes(field));
  else if (major === CBOR.text) writer.text(reader.text(field));
  else if (major !== CBOR.array) writer.raw(reader.item(field));
  else {
    const items = reader.list(field, MAX_ITEMS, () => rewrite(reader));
    writer.array(items.length);
    for (const item of items) writer.raw(item);
  }
  return writer.finish();
}

/** RFC 9172 §4: the primary block in deterministic CBOR, which is nearly always how it was sent. */
export function canonicalPrimary(bundle: Bundle): Uint8Array {
  const wire = encodePrimary(bundle);
  const reader = new CborReader(wire);
  reader.item('primary block');
  return reader.shortest && reader.definite ? wire : rewrite(new CborReader(wire));
}

/** RFC 9172 §4: type, number and the assigned flags. */
export function writeCanonicalHeader(writer: CborWriter, header: Subject['header']): void {
  writer
    .uint(header.type)
    .uint(header.number ?? 0)
    .uint(lowBits(header.flags) & ASSIGNED_FLAGS);
}
