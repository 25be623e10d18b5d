import { failure, type Failure } from '@caravan/protection';
import type { Field } from '../asb.js';

/** For each ID that a context defines, the CBOR type of its value. */
export type FieldTypes = Readonly<Record<number, 'uint' | 'bytes'>>;

/** RFC 9172 §7.1 counts an unknown parameter as an operation that is not understood. */
export function checkParameters(fields: readonly Field[], types: FieldTypes): Failure | undefined {
  for (const [index, { id, value }] of fields.entries()) {
    const type = types[Number(id)];
    if (type === undefined) return failure('unsupported', `parameter ${id} is not known`);
    if (type === 'uint' ? typeof value !== 'number' : !(value instanceof Uint8Array)) {
      return failure('malformed', `parameter ${id} has a value of the wrong type`);
    }
    if (fields.findIndex((other) => other.id === id) < index) {
      return failure('malformed', `parameter ${id} comes twice`);
    }
  }
  return undefined;
}

export function numberOf(fields: readonly Field[], id: number): number | undefined {
  const value = fields.find((field) => field.id === id)?.value;
  return typeof value === 'number' ? value : undefined;
}

export function bytesOf(fields: readonly Field[], id: number): Uint8Array | undefined {
  const value = fields.find((field) => field.id === id)?.value;
  return value instanceof Uint8Array ? value : undefined;
}
