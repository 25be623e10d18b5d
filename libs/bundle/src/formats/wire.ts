import { isExternal, NO_BYTES, sameBytes } from '../data.js';
import type { Block, Data, Primary } from '../model.js';
import type { BlockHeader } from './codec.js';

/**
 * Where a block lay in the bytes that it was read from, and what it held then. It is reused only
 * while that still holds, so that a changed copy of a block cannot go out with a stale header.
 */
export class BlockWire {
  readonly #source: Uint8Array;
  readonly #start: number;
  readonly #dataAt: number;
  readonly #end: number;
  readonly #fields: BlockHeader;
  readonly #data: Data;
  readonly #primary: Primary | undefined;

  /** @param primary What the header's EID references were resolved against, if anything. */
  constructor(
    source: Uint8Array,
    start: number,
    dataAt: number,
    end: number,
    fields: BlockHeader,
    data: Data,
    primary: Primary | undefined,
  ) {
    this.#source = source;
    this.#start = start;
    this.#dataAt = dataAt;
    this.#end = end;
    this.#fields = fields;
    this.#data = data;
    this.#primary = primary;
  }

  /** The block's received bytes, if they are still right for it under this primary block. */
  static of(block: Block, primary: Primary): BlockWire | undefined {
    const { wire } = block;
    if (!(wire instanceof BlockWire)) return undefined;
    const fields = wire.#fields;
    const isUnchanged =
      block.data === wire.#data &&
      block.type === fields.type &&
      block.number === fields.number &&
      block.flags === fields.flags &&
      block.crcType === fields.crcType &&
      block.eidReferences === fields.eidReferences;
    if (!isUnchanged) return undefined;
    return !block.eidReferences?.length || wire.#citesInto(primary) ? wire : undefined;
  }

  /** Header, data and trailer. Undefined if the data is external. */
  get whole(): Uint8Array | undefined {
    return isExternal(this.#data) ? undefined : this.#source.subarray(this.#start, this.#end);
  }

  get header(): Uint8Array {
    return this.#source.subarray(this.#start, this.#dataAt);
  }

  get trailer(): Uint8Array {
    const start = this.#dataAt + (isExternal(this.#data) ? 0 : this.#data.length);
    return start === this.#end ? NO_BYTES : this.#source.subarray(start, this.#end);
  }

  /** Offsets stay right in a dictionary that has only grown. Under CBHE there is none to grow. */
  #citesInto(primary: Primary): boolean {
    if (primary === this.#primary) return true;
    const own = this.#primary?.dictionary;
    if (!own?.length || !primary.dictionary) return false;
    return sameBytes(own, primary.dictionary.subarray(0, own.length));
  }
}
