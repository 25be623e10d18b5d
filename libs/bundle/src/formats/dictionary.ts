import { NO_BYTES, sameBytes } from '../data.js';
import { type Eid, splitEid } from '../eid.js';
import { ByteReader } from '../encoding/byte-reader.js';
import { BundleEncodeError, unlessMalformed } from '../errors.js';
import { MAX_EID_PART_BYTES } from '../limits.js';
import type { Uint } from '../model.js';

/** The offsets of a scheme name and of a scheme-specific part. */
export type EidReference = readonly [scheme: Uint, ssp: Uint];

/** Reads a null-terminated scheme name or scheme-specific part. */
export function readEidPart(reader: ByteReader, field: string): string {
  const length = reader.source.indexOf(0, reader.position) - reader.position;
  if (length < 0) reader.fail(field, 'has no null byte at its end');
  if (length > MAX_EID_PART_BYTES) reader.fail(field, `is longer than ${MAX_EID_PART_BYTES} bytes`);
  const text = reader.utf8(length, field);
  reader.position++;
  return text;
}

/** A flow of bundles has one dictionary, so the strings of the last short one are kept. */
let recent = { dictionary: NO_BYTES, parts: new Map<Uint, string>() };
const MAX_RECENT_BYTES = 512;

function knownParts(dictionary: Uint8Array): Map<Uint, string> {
  if (dictionary.length > MAX_RECENT_BYTES) return new Map();
  if (!sameBytes(dictionary, recent.dictionary)) {
    recent = { dictionary: Buffer.from(dictionary), parts: new Map() };
  }
  return recent.parts;
}

/** Gives the endpoint that a reference cites. `at` is where the reference stands, for errors. */
export type Resolver = (reference: EidReference, field: string, at: number) => Eid;

/** RFC 5050 §4.4. Faults are reported through `reader`. */
export function resolverFor(dictionary: Uint8Array, reader: ByteReader): Resolver {
  const known = knownParts(dictionary);
  const readPart = (offset: Uint, field: string, at: number): string => {
    if (offset >= dictionary.length) {
      reader.fail(field, `cites offset ${offset} of a ${dictionary.length}-byte dictionary`, at);
    }
    const entries = new ByteReader(dictionary.subarray(Number(offset)));
    const part = unlessMalformed(() => readEidPart(entries, field));
    if (part === undefined) {
      const expected = `null-terminated text of at most ${MAX_EID_PART_BYTES} bytes`;
      reader.fail(field, `dictionary offset ${offset} is not ${expected}`, at);
    }
    known.set(offset, part);
    return part;
  };
  return ([schemeAt, sspAt], field, at) => {
    const scheme = known.get(schemeAt) ?? readPart(schemeAt, field, at);
    if (scheme.includes(':')) reader.fail(field, 'its scheme name has a colon in it', at);
    return `${scheme}:${known.get(sspAt) ?? readPart(sspAt, field, at)}` as Eid;
  };
}

/** Finds endpoints in a dictionary and appends those that it lacks, so that no offset moves. */
export class Dictionary {
  readonly #given: Buffer;
  #bytes: Buffer;

  constructor(bytes: Uint8Array) {
    this.#given = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#bytes = this.#given;
  }

  get bytes(): Uint8Array {
    return this.#bytes;
  }

  cite(eid: Eid): EidReference {
    const [scheme, ssp] = splitEid(eid);
    return [this.#offsetOf(scheme), this.#offsetOf(ssp)];
  }

  #offsetOf(part: string): number {
    const entry = Buffer.from(`\0${part}\0`);
    if (part.includes('\0') || entry.length - 2 > MAX_EID_PART_BYTES) {
      throw new BundleEncodeError(`a dictionary cannot hold ${JSON.stringify(part.slice(0, 80))}`);
    }
    if (entry.subarray(1).equals(this.#bytes.subarray(0, entry.length - 1))) return 0;
    const found = this.#bytes.indexOf(entry);
    if (found >= 0) return found + 1;
    // A sender may cite the end of a longer string, and what it cited has to be found again.
    const ending = this.#given.indexOf(entry.subarray(1));
    if (ending >= 0) return ending;
    const isTerminated = (this.#bytes.at(-1) ?? 0) === 0;
    this.#bytes = Buffer.concat([this.#bytes, entry.subarray(isTerminated ? 1 : 0)]);
    return this.#bytes.length - entry.length + 1;
  }
}

/** The endpoints of a primary block that has a dictionary, in the order of their references. */
export const PRIMARY_EID_FIELDS = ['destination', 'source', 'report-to', 'custodian'] as const;
