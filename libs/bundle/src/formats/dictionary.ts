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

/** The endpoint that a reference cites (RFC 5050 §4.4). Errors point at the reference, `at`. */
export function resolveReference(
  dictionary: Uint8Array,
  reference: EidReference,
  reader: ByteReader,
  field: string,
  at: number,
): Eid {
  const entries = new ByteReader(dictionary);
  const part = (offset: Uint): string => {
    if (offset >= dictionary.length) {
      reader.fail(field, `cites offset ${offset} of a ${dictionary.length}-byte dictionary`, at);
    }
    entries.position = Number(offset);
    return (
      unlessMalformed(() => readEidPart(entries, field)) ??
      reader.fail(
        field,
        `dictionary offset ${offset} is not null-terminated text of at most ${MAX_EID_PART_BYTES} bytes`,
        at,
      )
    );
  };
  const scheme = part(reference[0]);
  if (scheme.includes(':')) reader.fail(field, 'its scheme name has a colon in it', at);
  return `${scheme}:${part(reference[1])}` as Eid;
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
