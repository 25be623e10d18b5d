import { BundleEncodeError } from '../errors.js';
import type { Uint } from '../model.js';
import { writeSdnv } from './sdnv.js';

const LONGEST_SDNV = 10;

/** Gathers bytes. Each write returns the writer, and `finish` gives the result. */
export class ByteWriter {
  length = 0;
  #buffer: Uint8Array;

  constructor(capacity = 64) {
    this.#buffer = Buffer.allocUnsafe(capacity);
  }

  byte(value: number): this {
    this.#reserve(1)[this.length++] = value;
    return this;
  }

  /** A big-endian integer of exactly `width` bytes. */
  fixed(width: number, value: Uint): this {
    const buffer = this.#reserve(width);
    let rest = value;
    for (let at = this.length + width - 1; at >= this.length; at--) {
      buffer[at] = typeof rest === 'number' ? rest % 256 : Number(rest & 255n);
      rest = typeof rest === 'number' ? Math.floor(rest / 256) : rest >> 8n;
    }
    if (Number(rest) !== 0) throw new BundleEncodeError(`${value} does not fit in ${width} bytes`);
    this.length += width;
    return this;
  }

  sdnv(value: Uint): this {
    this.length = writeSdnv(this.#reserve(LONGEST_SDNV), this.length, value);
    return this;
  }

  raw(bytes: Uint8Array): this {
    this.#reserve(bytes.length).set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  /** An SDNV length, and then the bytes. */
  counted(bytes: Uint8Array): this {
    return this.sdnv(bytes.length).raw(bytes);
  }

  finish(): Uint8Array {
    return this.#buffer.subarray(0, this.length);
  }

  #reserve(extra: number): Uint8Array {
    if (this.length + extra > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#buffer.length * 2, this.length + extra));
      larger.set(this.finish());
      this.#buffer = larger;
    }
    return this.#buffer;
  }
}
