import { ByteReader, ByteWriter } from '@caravan/bundle';
import type { Items } from '../security-block.js';
import { readCounted, readRange } from './reading.js';

/** RFC 6257 §2.6. */
const ITEM = {
  iv: 1,
  keyInformation: 3,
  range: 4,
  signature: 5,
  salt: 7,
  icv: 8,
  encapsulated: 10,
  blockType: 11,
} as const;

/** Items of other types are passed over. Only key-information may come more than once. */
export function readItems(bytes: Uint8Array, field: string): Items {
  const reader = new ByteReader(bytes, field);
  const values = new Map<number, Uint8Array>();
  let keyInformation: Uint8Array[] | undefined;
  while (reader.remaining > 0) {
    const at = reader.position;
    const type = reader.byte('item type');
    const value = readCounted(reader, 'item');
    if (type === ITEM.keyInformation) (keyInformation ??= []).push(value);
    else if (values.has(type) && Object.values<number>(ITEM).includes(type)) {
      reader.fail('item type', `${type} comes twice`, at);
    } else values.set(type, value);
  }
  const range = values.get(ITEM.range);
  return {
    iv: values.get(ITEM.iv),
    keyInformation,
    range: range && (readRange(range) ?? 'garbled'),
    signature: values.get(ITEM.signature),
    salt: values.get(ITEM.salt),
    icv: values.get(ITEM.icv),
    encapsulated: values.get(ITEM.encapsulated),
    blockType: values.get(ITEM.blockType)?.[0],
  };
}

export function rangeBytes(range: Items['range']): Uint8Array | undefined {
  if (typeof range !== 'object') return undefined;
  return new ByteWriter().sdnv(range.offset).sdnv(range.length).finish();
}

/** In rising order of type, as both other implementations write them. */
export function writeItems(items: Items): Uint8Array {
  const writer = new ByteWriter();
  const write = (type: number, value: Uint8Array | undefined): void => {
    if (value) writer.byte(type).counted(value);
  };
  write(ITEM.iv, items.iv);
  for (const value of items.keyInformation ?? []) write(ITEM.keyInformation, value);
  write(ITEM.range, rangeBytes(items.range));
  write(ITEM.signature, items.signature);
  write(ITEM.salt, items.salt);
  write(ITEM.icv, items.icv);
  write(ITEM.encapsulated, items.encapsulated);
  if (items.blockType !== undefined) write(ITEM.blockType, Uint8Array.of(items.blockType));
  return writer.finish();
}
