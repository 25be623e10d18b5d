import { BundleFormatError } from '../errors.js';
import type { Uint } from '../model.js';
import { decodeSdnv } from './sdnv.js';

const UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/**
 * A cursor over bytes. Every read takes the name of its field, and throws a `BundleFormatError`
 * that names it. Nothing is copied, and no length is believed before its bytes are seen.
 */
export class ByteReader {
  position = 0;

  /** @param scope What is being read, to stand before each field's name in errors. */
  constructor(
    readonly source: Uint8Array,
    public scope = '',
  ) {}

  get remaining(): number {
    return this.source.length - this.position;
  }

  fail(field: string, problem: string, at = this.position, truncated = false): never {
    const name = this.scope === '' ? field : `${this.scope}, ${field}`;
    throw new BundleFormatError(at, name, problem, truncated);
  }

  byte(field: string): number {
    const byte = this.source[this.position];
    if (byte === undefined) return this.fail(field, 'the data ends here', this.position, true);
    this.position++;
    return byte;
  }

  /** A big-endian integer of up to six bytes. */
  fixed(width: number, field: string): number {
    const start = this.skip(width, field);
    let value = 0;
    for (let at = start; at < this.position; at++) value = value * 256 + this.source[at]!;
    return value;
  }

  sdnv(field: string): Uint {
    const start = this.position;
    const first = this.byte(field);
    if (first < 0x80) return first;
    let sdnv;
    try {
      sdnv = decodeSdnv(this.source, start);
    } catch (error) {
      if (!(error instanceof BundleFormatError)) throw error;
      return this.fail(field, error.problem, start);
    }
    if (!sdnv) return this.fail(field, 'the data ends inside it', start, true);
    this.position = start + sdnv.length;
    return sdnv.value;
  }

  /** An SDNV that is a length, an offset or a count, and so has to be below 2^53. */
  sdnvSize(field: string): number {
    const start = this.position;
    return this.size(this.sdnv(field), field, start);
  }

  /** Moves past `length` bytes and returns where they start. */
  skip(length: number, field: string): number {
    const start = this.position;
    if (length > this.remaining) {
      this.fail(field, `needs ${length} bytes, but only ${this.remaining} are left`, start, true);
    }
    this.position += length;
    return start;
  }

  take(length: number, field: string): Uint8Array {
    return this.source.subarray(this.skip(length, field), this.position);
  }

  utf8(length: number, field: string): string {
    const bytes = this.take(length, field);
    try {
      return UTF8.decode(bytes);
    } catch {
      return this.fail(field, 'is not UTF-8 text', this.position - length);
    }
  }

  /** Fails unless everything has been read. */
  end(field: string): void {
    const extra = this.remaining;
    if (extra > 0) this.fail(field, `${extra} more ${extra > 1 ? 'bytes follow' : 'byte follows'}`);
  }

  protected size(value: Uint, field: string, at: number): number {
    return typeof value === 'number' ? value : this.fail(field, `${value} is too large`, at);
  }
}
