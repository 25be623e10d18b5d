import { encodeSdnv } from '@caravan/bundle';
import type { Cursor } from './cursor.js';
import { REFUSALS, type ContactV3, type EndReason, type Message } from './messages.js';
import type { Output } from './output.js';
import { MAGIC, type Wire } from './wire.js';

const TYPE = { segment: 1, ack: 2, refuse: 3, keepalive: 4, shutdown: 5, length: 6 } as const;
const CONTACT = { acks: 0x01, reactive: 0x02, refusals: 0x04 } as const;
const SHUTDOWN = { delay: 0x01, reason: 0x02 } as const;
const SHUTDOWN_REASONS: readonly EndReason[] = ['idle-timeout', 'version-mismatch', 'busy'];
const V3_REFUSALS = REFUSALS.slice(0, 4);

function readContact(cursor: Cursor): ContactV3 {
  const flags = cursor.u8();
  return {
    type: 'contact',
    version: 3,
    acks: (flags & CONTACT.acks) !== 0,
    reactive: (flags & CONTACT.reactive) !== 0,
    refusals: (flags & CONTACT.refusals) !== 0,
    keepaliveSeconds: cursor.u16(),
    nodeId: cursor.nodeId(cursor.sdnv()),
  };
}

function read(cursor: Cursor): Message {
  const header = cursor.u8();
  const flags = header & 0x0f;
  switch (header >> 4) {
    case TYPE.segment:
      return { type: 'segment', idHigh: 0, idLow: 0, flags, length: cursor.sdnv() };
    case TYPE.ack:
      return { type: 'ack', idHigh: 0, idLow: 0, length: cursor.sdnv() };
    case TYPE.refuse:
      return { type: 'refuse', idHigh: 0, idLow: 0, reason: V3_REFUSALS[flags] ?? 'unknown' };
    case TYPE.keepalive:
      return { type: 'keepalive' };
    case TYPE.shutdown: {
      const reason = flags & SHUTDOWN.reason ? SHUTDOWN_REASONS[cursor.u8()] : undefined;
      const reconnectSeconds = flags & SHUTDOWN.delay ? cursor.sdnv() : undefined;
      return { type: 'terminate', reply: false, reason: reason ?? 'unknown', reconnectSeconds };
    }
    case TYPE.length:
      return { type: 'length', length: cursor.sdnv() };
    default:
      return { type: 'unknown', header };
  }
}

export function writeContactV3(
  out: Output,
  offer: Pick<ContactV3, 'reactive' | 'keepaliveSeconds' | 'nodeId'>,
): void {
  const nodeId = Buffer.from(offer.nodeId);
  const flags = CONTACT.acks | CONTACT.refusals | (offer.reactive ? CONTACT.reactive : 0);
  out.u32(MAGIC).u8(3).u8(flags).u16(offer.keepaliveSeconds);
  out.bytes(encodeSdnv(nodeId.length)).bytes(nodeId);
}

/** RFC 7242. */
export const V3: Wire = {
  version: 3,
  readContact,
  read,
  segment: (out, _id, flags, length) =>
    out.u8((TYPE.segment << 4) | flags).bytes(encodeSdnv(length)),
  ack: (out, _id, _flags, length) => out.u8(TYPE.ack << 4).bytes(encodeSdnv(length)),
  refuse: (out, _id, reason) =>
    out.u8((TYPE.refuse << 4) | Math.max(0, V3_REFUSALS.indexOf(reason))),
  keepalive: (out) => out.u8(TYPE.keepalive << 4),
  terminate(out, reason) {
    const code = SHUTDOWN_REASONS.indexOf(reason);
    if (code < 0) out.u8(TYPE.shutdown << 4);
    else out.u8((TYPE.shutdown << 4) | SHUTDOWN.reason).u8(code);
  },
};
