const SLAB_BYTES = 128 * 1024;
/** Copying less than this costs less than another entry in a gathered write. */
const COPY_BELOW_BYTES = 8 * 1024;

/** Gathers what is to be sent into few, large pieces. */
export class Output {
  private pieces: Uint8Array[] = [];
  private slab = Buffer.allocUnsafe(1024);
  private start = 0;
  private at = 0;

  u8(value: number): this {
    if (this.at === this.slab.length) this.renew();
    this.slab[this.at++] = value;
    return this;
  }

  u16(value: number): this {
    return this.u8(value >>> 8).u8(value & 0xff);
  }

  u32(value: number): this {
    return this.u16(value >>> 16).u16(value & 0xffff);
  }

  u64(value: number): this {
    return this.u32(Math.floor(value / 2 ** 32)).u32(value >>> 0);
  }

  /** The bytes must not change afterwards. */
  bytes(bytes: Uint8Array): this {
    if (bytes.length >= COPY_BELOW_BYTES) {
      this.cut();
      this.pieces.push(bytes);
      return this;
    }
    while (this.at + bytes.length > this.slab.length) this.renew();
    this.slab.set(bytes, this.at);
    this.at += bytes.length;
    return this;
  }

  take(): Uint8Array[] {
    this.cut();
    const { pieces } = this;
    this.pieces = [];
    return pieces;
  }

  private cut(): void {
    if (this.at > this.start) this.pieces.push(this.slab.subarray(this.start, this.at));
    this.start = this.at;
  }

  private renew(): void {
    this.cut();
    this.slab = Buffer.allocUnsafe(Math.min(SLAB_BYTES, this.slab.length * 4));
    this.start = this.at = 0;
  }
}
