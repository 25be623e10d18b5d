import {
  BundleFormatError,
  CBOR,
  CborReader,
  CborWriter,
  hasFlag,
  MAX_BLOCKS,
  readCborEid,
  writeCborEid,
  type Eid,
  type Uint,
} from '@caravan/bundle';

/** A CBOR item that is neither an unsigned integer nor a byte string, as it was encoded. */
export interface OtherValue {
  readonly cbor: Uint8Array;
}

/** A parameter or a result (RFC 9172 §3.10). */
export interface Field {
  readonly id: Uint;
  readonly value: Uint | Uint8Array | OtherValue;
}

/** One target with its results, of which there may be several. */
export interface TargetResults {
  readonly target: Uint;
  readonly results: readonly Field[];
}

/** The abstract security block of RFC 9172 §3.6. */
export interface Asb {
  /** Negative for private use (erratum 7672). */
  readonly context: number;
  readonly source: Eid;
  readonly parameters: readonly Field[];
  readonly operations: readonly TargetResults[];
}

const HAS_PARAMETERS = 0x01;
/** Parameters in a block, and results for one target. */
export const MAX_FIELDS = 64;

function readValue(reader: CborReader, name: string): Field['value'] {
  const major = reader.peekMajor(name);
  if (major === CBOR.uint) return reader.uint(name);
  return major === CBOR.bytes ? reader.bytes(name) : { cbor: reader.item(name) };
}

function readFields(reader: CborReader, name: string): Field[] {
  return reader.list(name, MAX_FIELDS, () => {
    const length = reader.tuple(2, name);
    const field = { id: reader.uint(name), value: readValue(reader, name) };
    reader.endArray(length, name);
    return field;
  });
}

function readAsb(reader: CborReader): Asb {
  const targets = reader.list('targets', MAX_BLOCKS, () => reader.uint('target'));
  if (targets.length === 0) reader.fail('targets', 'there is none', 0);
  if (new Set(targets).size < targets.length) reader.fail('targets', 'one is listed twice', 0);
  const context = reader.int('context ID');
  const flags = reader.uint('context flags');
  const source = readCborEid(reader, 'security source');
  const parameters = hasFlag(flags, HAS_PARAMETERS) ? readFields(reader, 'parameters') : [];
  const resultsAt = reader.position;
  const results = reader.list('results', MAX_BLOCKS, () => readFields(reader, 'results'));
  if (results.length !== targets.length) {
    reader.fail(
      'results',
      `there are ${results.length} sets for ${targets.length} targets`,
      resultsAt,
    );
  }
  reader.end('results');
  const operations = targets.map((target, index) => ({ target, results: results[index] ?? [] }));
  return { context, source, parameters, operations };
}

/** The block's contents, or what is wrong with them. */
export function decodeAsb(data: Uint8Array): Asb | string {
  try {
    return readAsb(new CborReader(data, 'security block'));
  } catch (error) {
    if (error instanceof BundleFormatError) return error.message;
    throw error;
  }
}

function writeFields(writer: CborWriter, fields: readonly Field[]): void {
  writer.array(fields.length);
  for (const { id, value } of fields) {
    writer.array(2).uint(id);
    if (value instanceof Uint8Array) writer.bytes(value);
    else if (typeof value === 'object') writer.raw(value.cbor);
    else writer.uint(value);
  }
}

export function encodeAsb({ context, source, parameters, operations }: Asb): Uint8Array {
  const writer = new CborWriter(128).array(operations.length);
  for (const { target } of operations) writer.uint(target);
  writer.int(context).uint(parameters.length > 0 ? HAS_PARAMETERS : 0);
  writeCborEid(writer, source);
  if (parameters.length > 0) writeFields(writer, parameters);
  writer.array(operations.length);
  for (const { results } of operations) writeFields(writer, results);
  return writer.finish();
}
