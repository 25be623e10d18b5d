import { Cursor } from './cursor.js';
import { TcpclError, type Message } from './messages.js';
import { V3 } from './v3.js';
import { V4 } from './v4.js';
import { MAGIC, type Wire } from './wire.js';

export interface MessageSink {
  message(message: Message): void;
  /** A piece of the last segment's data, not copied. The last piece, which may be empty, says so. */
  data(bytes: Uint8Array, last: boolean): void;
}

const NOTHING = new Uint8Array(0);
/** Enough of a new chunk to finish any usual header that began in the one before. */
const HEADER_GUESS_BYTES = 64;

/** Cuts one direction of a connection, of either version, into messages. */
export class MessageReader {
  private wire: Wire | undefined;
  private partial: Uint8Array = NOTHING;
  private dataLeft = 0;
  private halted = false;

  constructor(private readonly sink: MessageSink) {}

  get midMessage(): boolean {
    return this.partial.length > 0 || this.dataLeft > 0;
  }

  /** Makes the `push` under way return, with what it has not read. */
  halt(): void {
    this.halted = true;
  }

  /** Throws only `TcpclError`. */
  push(bytes: Uint8Array): Uint8Array {
    this.halted = false;
    let at = 0;
    while (at < bytes.length && !this.halted) {
      if (this.dataLeft > 0) {
        const piece = bytes.subarray(at, Math.min(bytes.length, at + this.dataLeft));
        at += piece.length;
        this.dataLeft -= piece.length;
        this.sink.data(piece, this.dataLeft === 0);
      } else at = this.readMessage(bytes, at);
    }
    return bytes.subarray(at);
  }

  private readMessage(bytes: Uint8Array, at: number): number {
    const held = this.partial.length;
    const more = held === 0 ? bytes : bytes.subarray(at, at + held + HEADER_GUESS_BYTES);
    const source = held === 0 ? bytes : Buffer.concat([this.partial, more]);
    const cursor = new Cursor(source, held === 0 ? at : 0);
    const message = this.wire ? this.wire.read(cursor) : readContact(cursor);
    if (cursor.short) {
      this.partial = held === 0 ? Uint8Array.from(bytes.subarray(at)) : source;
      return held === 0 ? bytes.length : at + more.length;
    }
    this.partial = NOTHING;
    if (message.type === 'contact') this.wire = message.version === 3 ? V3 : V4;
    this.sink.message(message);
    if (message.type === 'segment') {
      this.dataLeft = message.length;
      if (message.length === 0 && !this.halted) this.sink.data(NOTHING, true);
    }
    return held === 0 ? cursor.at : at + cursor.at - held;
  }
}

function readContact(cursor: Cursor): Message {
  if (cursor.u32() !== MAGIC && !cursor.short) {
    throw new TcpclError('the connection does not start with "dtn!", so it is not TCPCL');
  }
  const version = cursor.u8();
  const wire = [V3, V4].find((candidate) => candidate.version === version);
  return wire ? wire.readContact(cursor) : { type: 'other-version', version };
}
