import { MAX_CBOR_DEPTH } from '../limits.js';
import type { Uint } from '../model.js';
import { ByteReader } from './byte-reader.js';

/** The major types of RFC 8949 §3.1. */
export const CBOR = {
  uint: 0,
  negative: 1,
  bytes: 2,
  text: 3,
  array: 4,
  map: 5,
  tag: 6,
  simple: 7,
} as const;

/** What `CborReader.array` gives as the length of an array that ends with a break. */
export const INDEFINITE = -1;
export const BREAK = 0xff;
export const FALSE = 0xf4;
export const TRUE = 0xf5;

const MAJOR_NAMES = [
  'an unsigned integer',
  'a negative integer',
  'a byte string',
  'a text string',
  'an array',
  'a map',
  'a tag',
  'a simple value',
];
const INDEFINITE_INFO = 31;
/** The least value that needs an argument of 1, 2, 4 and 8 bytes. */
const LEAST = [24, 0x100, 0x1_0000, 0x1_0000_0000];

/** The part of CBOR that bundles use, read in place so that byte ranges stay known. */
export class CborReader extends ByteReader {
  /** Cleared by any integer or length that is longer than it need be (RFC 8949 §4.2.1). */
  shortest = true;
  /** Cleared by anything of indefinite length inside what `item` reads. */
  definite = true;
  /** Whether whoever reads a CRC here is to check it. */
  checksCrcs = true;

  /** The major type of the next item, which stays unread. */
  peekMajor(field: string): number {
    const major = this.byte(field) >> 5;
    this.position--;
    return major;
  }

  uint(field: string): Uint {
    return this.#head(CBOR.uint, field);
  }

  /** An unsigned integer that has to be below 2^53. */
  uintSize(field: string): number {
    const start = this.position;
    return this.size(this.uint(field), field, start);
  }

  /** An integer of either sign, of less than 53 bits. */
  int(field: string): number {
    if (this.peekMajor(field) !== CBOR.negative) return this.uintSize(field);
    return -1 - this.#length(CBOR.negative, field);
  }

  boolean(field: string): boolean {
    const byte = this.byte(field);
    if (byte !== TRUE && byte !== FALSE)
      this.fail(field, 'is not true or false', this.position - 1);
    return byte === TRUE;
  }

  /** The head of a definite-length byte string. Its content stays unread. */
  bytesLength(field: string): number {
    return this.#length(CBOR.bytes, field);
  }

  bytes(field: string): Uint8Array {
    return this.take(this.bytesLength(field), field);
  }

  text(field: string): string {
    return this.utf8(this.#length(CBOR.text, field), field);
  }

  /** The head of an array: its length, or `INDEFINITE`. */
  array(field: string): number {
    if (this.source[this.position] !== ((CBOR.array << 5) | INDEFINITE_INFO)) {
      return this.#length(CBOR.array, field);
    }
    this.position++;
    return INDEFINITE;
  }

  /** The head of an array of `count` items. Give the result to `endArray` after the items. */
  tuple(count: number, field: string): number {
    const start = this.position;
    const length = this.array(field);
    this.expectItems(length, count, field, start);
    return length;
  }

  expectItems(length: number, count: number, field: string, at: number): void {
    if (length === count || length === INDEFINITE) return;
    this.fail(field, `is an array of ${length} items, where ${count} belong`, at);
  }

  /** Whether an array of `length` has an item after the `read` that have been read. */
  hasItem(length: number, read: number): boolean {
    return length === INDEFINITE ? this.source[this.position] !== BREAK : read < length;
  }

  /** Reads the break, if the array has one. */
  endArray(length: number, field: string): void {
    if (length === INDEFINITE && this.byte(field) !== BREAK) {
      this.fail(field, 'has more items than belong in it', this.position - 1);
    }
  }

  /** A whole array of at most `limit` items, each read by `item`. */
  list<T>(field: string, limit: number, item: (index: number) => T): T[] {
    const start = this.position;
    const length = this.array(field);
    const items: T[] = [];
    while (this.hasItem(length, items.length)) {
      if (items.length === limit) this.fail(field, `has more than ${limit} items`, start);
      items.push(item(items.length));
    }
    this.endArray(length, field);
    return items;
  }

  /** The encoded bytes of the next item, whatever it is. */
  item(field: string): Uint8Array {
    const start = this.position;
    this.#skipItem(field, 0);
    return this.source.subarray(start, this.position);
  }

  #skipItem(field: string, depth: number): void {
    if (depth > MAX_CBOR_DEPTH) this.fail(field, `is nested more than ${MAX_CBOR_DEPTH} deep`);
    const major = this.peekMajor(field);
    const isString = major === CBOR.bytes || major === CBOR.text;
    const isContainer = major === CBOR.array || major === CBOR.map;
    const width = major === CBOR.map ? 2 : 1;
    if ((isString || isContainer) && (this.source[this.position]! & 31) === INDEFINITE_INFO) {
      this.position++;
      this.definite = false;
      while (this.hasItem(INDEFINITE, 0)) {
        if (isString) this.skip(this.#length(major, field), field);
        else for (let left = width; left > 0; left--) this.#skipItem(field, depth + 1);
      }
      this.position++;
    } else if (isString) {
      this.skip(this.#length(major, field), field);
    } else if (isContainer) {
      const count = this.#length(major, field) * width;
      for (let read = 0; read < count; read++) this.#skipItem(field, depth + 1);
    } else {
      this.#head(major, field);
      if (major === CBOR.tag) this.#skipItem(field, depth + 1);
    }
  }

  #length(major: number, field: string): number {
    const start = this.position;
    return this.size(this.#head(major, field), field, start);
  }

  #head(major: number, field: string): Uint {
    const start = this.position;
    const initial = this.byte(field);
    if (initial >> 5 !== major) {
      const found = initial === BREAK ? 'the end of an array' : MAJOR_NAMES[initial >> 5];
      this.fail(field, `is ${found}, where ${MAJOR_NAMES[major]} belongs`, start);
    }
    const info = initial & 31;
    if (info < 24) return info;
    if (info > 27) {
      const problem = info === INDEFINITE_INFO ? 'has no definite length' : 'is not valid CBOR';
      this.fail(field, problem, start);
    }
    const value = info < 27 ? this.fixed(1 << (info - 24), field) : this.#eightBytes(field);
    if (value < LEAST[info - 24]! && major !== CBOR.simple) this.shortest = false;
    return value;
  }

  #eightBytes(field: string): Uint {
    const high = this.fixed(4, field);
    const low = this.fixed(4, field);
    return high < 0x20_0000 ? high * 0x1_0000_0000 + low : (BigInt(high) << 32n) | BigInt(low);
  }
}
