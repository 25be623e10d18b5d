import type { Cursor } from './cursor.js';
import type { EndReason, Message, Refusal, TransferId } from './messages.js';
import type { Output } from './output.js';

export const MAGIC = 0x64746e21;

/** How one version spells the messages that both have. */
export interface Wire {
  readonly version: 3 | 4;
  /** Reads what follows the magic and the version. */
  readContact(cursor: Cursor): Message;
  read(cursor: Cursor): Message;
  segment(out: Output, id: TransferId, flags: number, length: number, totalLength: number): void;
  ack(out: Output, id: TransferId, flags: number, length: number): void;
  refuse(out: Output, id: TransferId, reason: Refusal): void;
  keepalive(out: Output): void;
  terminate(out: Output, reason: EndReason): void;
}
