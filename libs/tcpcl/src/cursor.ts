import { TcpclError } from './messages.js';

const MAX_SDNV_BYTES = 10;

/**
 * Reads fields from bytes that may end too early. Past the end it reads zeros and sets `short`, so
 * a decoder is written as if the message were whole, and its result is dropped if it was not.
 */
export class Cursor {
  constructor(
    private readonly bytes: Uint8Array,
    public at = 0,
  ) {}

  get short(): boolean {
    return this.at > this.bytes.length;
  }

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  u8(): number {
    return this.bytes[this.at++] ?? 0;
  }

  u16(): number {
    return (this.u8() << 8) | this.u8();
  }

  u32(): number {
    return this.u16() * 0x10000 + this.u16();
  }

  /** For lengths, which are past every limit long before they stop being exact. */
  u64(): number {
    return this.u32() * 2 ** 32 + this.u32();
  }

  sdnv(): number {
    let value = 0;
    for (let count = 0; count < MAX_SDNV_BYTES; count++) {
      const byte = this.u8();
      value = value * 128 + (byte & 0x7f);
      if (byte < 0x80) return value;
    }
    throw new TcpclError(`an SDNV is longer than ${MAX_SDNV_BYTES} bytes`);
  }

  /** A field whose length the peer declared. */
  field(name: string, length: number, limit: number): Uint8Array {
    if (length > limit && !this.short) {
      throw new TcpclError(`${name} of ${length} bytes is over the limit of ${limit}`);
    }
    return this.bytes.subarray(this.at, (this.at += length));
  }

  nodeId(length: number): string {
    return new TextDecoder().decode(this.field('a node ID', length, 2048));
  }
}
