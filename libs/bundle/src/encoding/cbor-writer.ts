import type { Uint } from '../model.js';
import { ByteWriter } from './byte-writer.js';
import { CBOR, FALSE, TRUE } from './cbor-reader.js';
import { requireUint } from './sdnv.js';

/** Writes CBOR in the core deterministic encoding (RFC 8949 §4.2.1). */
export class CborWriter extends ByteWriter {
  uint(value: Uint): this {
    return this.#head(CBOR.uint, value);
  }

  int(value: number): this {
    return value < 0 ? this.#head(CBOR.negative, -1 - value) : this.uint(value);
  }

  boolean(value: boolean): this {
    return this.byte(value ? TRUE : FALSE);
  }

  /** The head of a byte string, for content that is written or sent separately. */
  bytesLength(length: number): this {
    return this.#head(CBOR.bytes, length);
  }

  bytes(value: Uint8Array): this {
    return this.bytesLength(value.length).raw(value);
  }

  text(value: string): this {
    const bytes = Buffer.from(value);
    return this.#head(CBOR.text, bytes.length).raw(bytes);
  }

  /** The head of an array. Its items are the next `length` that are written. */
  array(length: number): this {
    return this.#head(CBOR.array, length);
  }

  #head(major: number, value: Uint): this {
    requireUint(value);
    if (value < 24) return this.byte((major << 5) | Number(value));
    const size = value < 0x100 ? 0 : value < 0x1_0000 ? 1 : value < 0x1_0000_0000 ? 2 : 3;
    return this.byte((major << 5) | (24 + size)).fixed(1 << size, value);
  }
}
