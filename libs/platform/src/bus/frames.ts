/** What is read at once while the size of the next message is not known. */
const SLAB_BYTES = 32 * 1024;
/** With less room than this, the next read gets a new slab. */
const LEAST_ROOM_BYTES = 512;
/** NATS allows no `max_payload` above this. */
const MAX_PAYLOAD_BYTES = 64 * 2 ** 20;
const LINE_FEED = 0x0a;
const CRLF_BYTES = 2;
const HAS_PAYLOAD = /^H?MSG\s.*\s(\d+)\s*$/i;

/**
 * Gathers what a NATS server sends into runs of whole messages. Once a message has announced its
 * size, the rest of it is read straight into its place. Bytes that were handed out never change.
 */
export class Frames {
  private slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  /** Where the first incomplete message starts. */
  private start = 0;
  private end = 0;
  /** The length of that message, once its first line is there. */
  private expected = 0;

  /** Where the next bytes are to be put. It is never empty. */
  room(): Buffer {
    const held = this.end - this.start;
    const needed = this.expected || held + LEAST_ROOM_BYTES;
    if (this.start + needed > this.slab.length) {
      const size = this.expected ? this.expected + LEAST_ROOM_BYTES : 2 * held;
      const next = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, size));
      this.slab.copy(next, 0, this.start, this.end);
      [this.slab, this.start, this.end] = [next, 0, held];
    }
    return this.slab.subarray(this.end);
  }

  /** So many bytes have been put into `room()`. Gives the messages that they complete, if any. */
  filled(lengthBytes: number): Buffer | undefined {
    const from = this.start;
    this.end += lengthBytes;
    for (;;) {
      this.expected ||= this.lengthOfNext();
      if (this.expected === 0 || this.start + this.expected > this.end) break;
      this.start += this.expected;
      this.expected = 0;
    }
    return this.start > from ? this.slab.subarray(from, this.start) : undefined;
  }

  /** For bytes that were read into some other place. */
  *push(bytes: Buffer): Generator<Buffer> {
    for (let at = 0; at < bytes.length;) {
      const copied = bytes.copy(this.room(), 0, at);
      at += copied;
      const whole = this.filled(copied);
      if (whole) yield whole;
    }
  }

  /** 0 until its first line is complete. A line that makes no sense is left for the parser to judge. */
  private lengthOfNext(): number {
    if (this.start === this.end) return 0;
    const held = this.slab.subarray(this.start, this.end);
    const lineBytes = held.indexOf(LINE_FEED) + 1;
    const payloadBytes = Number(HAS_PAYLOAD.exec(held.toString('latin1', 0, lineBytes))?.[1]);
    return payloadBytes <= MAX_PAYLOAD_BYTES ? lineBytes + payloadBytes + CRLF_BYTES : lineBytes;
  }
}
