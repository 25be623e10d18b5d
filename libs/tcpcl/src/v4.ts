import { Cursor } from './cursor.js';
import {
  END_REASONS,
  REFUSALS,
  SEGMENT_END,
  SEGMENT_START,
  type Message,
  type SegmentHeader,
  type SessionInit,
} from './messages.js';
import type { Output } from './output.js';
import { MAGIC, type Wire } from './wire.js';

const TYPE = {
  segment: 1,
  ack: 2,
  refuse: 3,
  keepalive: 4,
  terminate: 5,
  reject: 6,
  init: 7,
} as const;
const CAN_TLS = 0x01;
const REPLY = 0x01;
const CRITICAL = 0x01;
const TRANSFER_LENGTH_ITEM = 0x0001;
const TRANSFER_LENGTH_ITEM_BYTES = 13;
const MAX_EXTENSION_BYTES = 128 * 1024;

interface Extensions {
  readonly totalLength?: number | undefined;
  readonly bad: boolean;
}

const NO_EXTENSIONS: Extensions = { totalLength: undefined, bad: false };

/** §4.8 and §5.2.5. The only item known is a transfer's length. */
function readExtensions(cursor: Cursor, scope: 'session' | 'transfer'): Extensions {
  const length = cursor.u32();
  if (length === 0) return NO_EXTENSIONS;
  const items = new Cursor(cursor.field('a list of extensions', length, MAX_EXTENSION_BYTES));
  let totalLength: number | undefined;
  let bad = false;
  while (!cursor.short && !items.done) {
    const [flags, type, size] = [items.u8(), items.u16(), items.u16()];
    const value = items.field('an extension', size, Infinity);
    if (scope === 'transfer' && type === TRANSFER_LENGTH_ITEM) {
      bad ||= size !== 8 || totalLength !== undefined;
      totalLength = new Cursor(value).u64();
    } else bad ||= (flags & CRITICAL) !== 0;
  }
  return { totalLength, bad: bad || items.short };
}

function readSegment(cursor: Cursor): SegmentHeader {
  const flags = cursor.u8();
  const idHigh = cursor.u32();
  const idLow = cursor.u32();
  const { totalLength, bad } =
    flags & SEGMENT_START ? readExtensions(cursor, 'transfer') : NO_EXTENSIONS;
  const length = cursor.u64();
  return { type: 'segment', idHigh, idLow, flags, length, totalLength, badExtension: bad };
}

function read(cursor: Cursor): Message {
  const header = cursor.u8();
  switch (header) {
    case TYPE.segment:
      return readSegment(cursor);
    case TYPE.ack:
      cursor.u8();
      return { type: 'ack', idHigh: cursor.u32(), idLow: cursor.u32(), length: cursor.u64() };
    case TYPE.refuse: {
      const reason = REFUSALS[cursor.u8()] ?? 'unknown';
      return { type: 'refuse', idHigh: cursor.u32(), idLow: cursor.u32(), reason };
    }
    case TYPE.keepalive:
      return { type: 'keepalive' };
    case TYPE.terminate: {
      const reply = (cursor.u8() & REPLY) !== 0;
      const code = cursor.u8();
      return { type: 'terminate', reply, code, reason: END_REASONS[code] ?? 'unknown' };
    }
    case TYPE.reject:
      return { type: 'reject', reason: cursor.u8(), header: cursor.u8() };
    case TYPE.init:
      return {
        type: 'init',
        keepaliveSeconds: cursor.u16(),
        segmentMru: cursor.u64(),
        transferMru: cursor.u64(),
        nodeId: cursor.nodeId(cursor.u16()),
        badExtension: readExtensions(cursor, 'session').bad,
      };
    default:
      return { type: 'unknown', header };
  }
}

export function writeContactV4(out: Output, canTls: boolean): void {
  out.u32(MAGIC).u8(4);
  out.u8(canTls ? CAN_TLS : 0);
}

export function writeInit(out: Output, init: Omit<SessionInit, 'type' | 'badExtension'>): void {
  const nodeId = Buffer.from(init.nodeId);
  out.u8(TYPE.init).u16(init.keepaliveSeconds).u64(init.segmentMru).u64(init.transferMru);
  out.u16(nodeId.length).bytes(nodeId).u32(0);
}

/** §5.1.2: a message that is unknown, or one of a known type that comes at the wrong time. */
export function writeReject(out: Output, message: Message): void {
  out.u8(TYPE.reject);
  if (message.type === 'unknown') out.u8(0x01).u8(message.header);
  else out.u8(0x03).u8(TYPE[message.type as keyof typeof TYPE]);
}

export function writeTerminateReply(out: Output, code: number): void {
  out.u8(TYPE.terminate).u8(REPLY).u8(code);
}

/** RFC 9174. */
export const V4: Wire = {
  version: 4,
  readContact: (cursor) => ({ type: 'contact', version: 4, canTls: (cursor.u8() & CAN_TLS) !== 0 }),
  read,
  segment(out, id, flags, length, totalLength) {
    out.u8(TYPE.segment).u8(flags).u32(id.idHigh).u32(id.idLow);
    if (flags === (SEGMENT_START | SEGMENT_END)) out.u32(0);
    else if (flags === SEGMENT_START) {
      out.u32(TRANSFER_LENGTH_ITEM_BYTES).u8(0).u16(TRANSFER_LENGTH_ITEM).u16(8).u64(totalLength);
    }
    out.u64(length);
  },
  ack: (out, id, flags, length) =>
    out.u8(TYPE.ack).u8(flags).u32(id.idHigh).u32(id.idLow).u64(length),
  refuse: (out, id, reason) =>
    out.u8(TYPE.refuse).u8(REFUSALS.indexOf(reason)).u32(id.idHigh).u32(id.idLow),
  keepalive: (out) => out.u8(TYPE.keepalive),
  terminate: (out, reason) => out.u8(TYPE.terminate).u8(0).u8(END_REASONS.indexOf(reason)),
};
