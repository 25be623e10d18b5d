// Bundle-in-bundle encapsulation (RFC 6257 §3.5). docs/policy.md has the format.
import {
  ageMs,
  BundleFormatError,
  bytesLength,
  CborReader,
  CborWriter,
  createBundle,
  createdAtMs,
  encodeBundle,
  handlingOf,
  isExternal,
  joinExternal,
  lifetimeMs,
  locatePayload,
  NO_BYTES,
  payloadOf,
  sliceData,
  toBundleBytes,
  type Bundle,
  type BundleBytes,
  type Data,
  type FormatName,
  type NodeId,
} from '@caravan/bundle';
import { readAll, type Enforcer, type Payloads } from './enforcer.js';

/** What precedes the inner bundle in the wrapper's administrative record. */
interface RecordHeader {
  readonly signature: readonly number[];
  write(innerLength: number): Uint8Array;
  /** Returns the header's length. */
  read(start: Uint8Array, recordLength: number): number;
}

const BP7_RECORD_TYPE = 3;
const BP6_RECORD_TYPE = 7;
const MAX_HEADER_BYTES = 32;

const RECORD_HEADERS: Readonly<Partial<Record<FormatName, RecordHeader>>> = {
  bp7: {
    signature: [0x82, BP7_RECORD_TYPE],
    write(length) {
      const record = new CborWriter().array(2).uint(BP7_RECORD_TYPE);
      return record.array(3).uint(0).uint(0).bytesLength(length).finish();
    },
    read(start, recordLength) {
      const reader = new CborReader(start, 'wrapper');
      reader.skip(2, 'record type');
      if (reader.array('record') !== 3) reader.fail('record', 'is not an array of three');
      reader.uint('transmission ID');
      reader.uint('retransmission time');
      if (reader.bytesLength('bundle') !== recordLength - reader.position) {
        reader.fail('bundle', 'does not fill the record');
      }
      return reader.position;
    },
  },
  bp6: {
    signature: [BP6_RECORD_TYPE << 4],
    write: () => Uint8Array.of(BP6_RECORD_TYPE << 4),
    read: () => 1,
  },
};

function readPart(payloads: Payloads, data: Data, at: number, most: number): Promise<Uint8Array> {
  return readAll(payloads, sliceData(data, at, Math.min(most, data.length - at)));
}

/** A large payload stays where it is, and only the bytes around it are written. */
async function recordOf(
  inner: BundleBytes,
  header: RecordHeader,
  payloads: Payloads,
): Promise<Data> {
  const { head, payload, tail } = inner;
  const around = Buffer.concat([header.write(bytesLength(inner)), head, tail]);
  if (payload === undefined) return around;
  const stored = await payloads.write(around);
  const split = around.length - tail.length;
  return joinExternal([
    sliceData(stored, 0, split),
    payload,
    sliceData(stored, split, tail.length),
  ]);
}

function remainingMs(bundle: Bundle, nowMs: number): number {
  const createdAt = createdAtMs(bundle);
  const age = createdAt === undefined ? (ageMs(bundle) ?? 0) : nowMs - createdAt;
  return Math.min(Math.max(lifetimeMs(bundle) - age, 0), Number.MAX_SAFE_INTEGER);
}

/** A new bundle from this node to another, which holds the given one. It is not yet protected. */
export async function wrap(
  inner: Bundle,
  format: 'bp7' | 'bp6',
  to: NodeId,
  node: Enforcer,
): Promise<Bundle> {
  const header = RECORD_HEADERS[format] as RecordHeader;
  const payload = await recordOf(encodeBundle(inner), header, node.payloads);
  const sequence = await node.nextSequence();
  const nowMs = node.nowMs();
  return createBundle({
    format,
    source: node.idFor(to),
    destination: to,
    createdAtMs: nowMs,
    sequence,
    lifetimeMs: remainingMs(inner, nowMs),
    handling: { administrative: true, priority: handlingOf(inner).priority },
    payload,
  });
}

/** The bundle inside an administrative record, or undefined if the record is of another type. */
export async function unwrap(outer: Bundle, payloads: Payloads): Promise<BundleBytes | undefined> {
  const header = RECORD_HEADERS[outer.format];
  if (header === undefined) return undefined;
  const record = payloadOf(outer);
  const start = await readPart(payloads, record, 0, MAX_HEADER_BYTES);
  if (!header.signature.every((byte, at) => start[at] === byte)) return undefined;
  const at = header.read(start, record.length);
  const inner = sliceData(record, at, record.length - at);
  if (!isExternal(inner)) return toBundleBytes(inner);

  const { inlineBytes } = payloads;
  const prefix = await readPart(payloads, inner, 0, inlineBytes);
  if (prefix.length === inner.length) return toBundleBytes(prefix);
  const located = locatePayload(prefix);
  const tailLength = located === 'incomplete' ? -1 : inner.length - located.offset - located.length;
  if (located === 'incomplete' || tailLength < 0 || tailLength > inlineBytes) {
    const problem = `it is cut short, or has over ${inlineBytes} bytes before or after its payload`;
    throw new BundleFormatError(at, 'wrapped bundle', problem);
  }
  const { offset, length } = located;
  if (length <= inlineBytes) return toBundleBytes(await readPart(payloads, inner, 0, inner.length));
  return {
    head: prefix.subarray(0, offset),
    payload: sliceData(inner, offset, length),
    tail:
      tailLength === 0 ? NO_BYTES : await readPart(payloads, inner, offset + length, tailLength),
  };
}
