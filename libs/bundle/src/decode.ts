import { CRC_BYTES, crcMismatch, crcOf, crcOverField } from './crc.js';
import { isExternal, NO_BYTES, sliceData } from './data.js';
import type { Eid } from './eid.js';
import { CborReader } from './encoding/cbor-reader.js';
import { BundleFormatError } from './errors.js';
import { type BlockHeader, type Codec, PAYLOAD_TYPE } from './formats/codec.js';
import { FORMATS } from './formats/table.js';
import { BlockWire } from './formats/wire.js';
import { MAX_DECODED_BLOCKS, MAX_EID_REFERENCES } from './limits.js';
import type { Block, Bundle, BundleBytes, Data, FormatName, Primary } from './model.js';

const BLOCK_SCOPES = Array.from({ length: MAX_DECODED_BLOCKS + 1 }, (_, at) => `block ${at + 1}`);

/** A bundle that remembers its bytes. A copy made by spreading it does not. */
export class DecodedBundle implements Bundle {
  readonly #bytes: BundleBytes;

  constructor(
    readonly format: FormatName,
    readonly primary: Primary,
    readonly blocks: readonly Block[],
    bytes: BundleBytes,
  ) {
    this.#bytes = bytes;
  }

  static bytesOf(bundle: Bundle): BundleBytes | undefined {
    return #bytes in bundle ? bundle.#bytes : undefined;
  }
}

/** The format that the first byte stands for. */
export function detectFormat(bytes: Uint8Array): FormatName | undefined {
  const first = bytes[0] ?? 0;
  if (first === 0x9f) return 'bp7';
  if (first === 0x06) return 'bp6';
  if (first === 0x04) return 'bp4';
  return first >> 4 === 7 ? 'bp7-draft00' : undefined;
}

/** Reads a bundle block by block, from its bytes less the external payload. */
export class BundleReader extends CborReader {
  readonly format: FormatName;
  readonly primary: Primary;
  readonly blocks: Block[] = [];
  readonly #codec: Codec;
  readonly #bytes: BundleBytes;
  #blockAt = 0;
  #references = 0;
  #hasPayload = false;

  constructor(bytes: BundleBytes) {
    super(bytes.tail.length === 0 ? bytes.head : Buffer.concat([bytes.head, bytes.tail]));
    this.#bytes = bytes;
    this.format = detectFormat(this.source) ?? this.#failVersion();
    this.#codec = FORMATS[this.format].codec;
    this.position = this.#codec.opening.length;
    this.scope = 'primary block';
    this.primary = this.#codec.readPrimary(this);
  }

  override fail(field: string, problem: string, at = this.position, truncated = false): never {
    const { head, payload } = this.#bytes;
    const skipped = payload && this.#hasPayload && at >= head.length ? payload.length : 0;
    return super.fail(field, problem, at + skipped, truncated);
  }

  /** The header of the next block. Undefined after the last. */
  nextHeader(): BlockHeader | undefined {
    const { blocks } = this;
    if (!this.#codec.hasBlock(this, blocks[blocks.length - 1])) {
      this.scope = '';
      if (!this.#hasPayload) this.fail('payload block', 'the bundle has none');
      return undefined;
    }
    this.scope = BLOCK_SCOPES[blocks.length]!;
    if (blocks.length === MAX_DECODED_BLOCKS) {
      this.fail('type', `the bundle has more than ${MAX_DECODED_BLOCKS} blocks`);
    }
    this.#blockAt = this.position;
    const header = this.#codec.readHeader(this, this.primary);
    this.#references += header.eidReferences?.length ?? 0;
    if (this.#references > MAX_EID_REFERENCES) {
      const problem = `the bundle has more than ${MAX_EID_REFERENCES}`;
      this.fail('EID references', problem, this.#blockAt);
    }
    if (header.type === PAYLOAD_TYPE) {
      if (this.#hasPayload) this.fail('type', 'is a second payload block', this.#blockAt);
      this.scope = 'payload block';
    }
    return header;
  }

  /** Reads the rest of the block whose header was just read. */
  readBody(header: BlockHeader): void {
    const dataAt = this.position;
    const data =
      header.type === PAYLOAD_TYPE ? this.#payload(header) : this.take(header.length, 'data');
    this.#codec.readTrailer?.(this, this.#blockAt, header.crcType, data);
    const { dictionary } = this.primary;
    this.blocks.push(blockOf(this, this.#blockAt, dataAt, header, data, dictionary));
  }

  /** Reads up to the first byte of the payload. */
  seekPayload(): BlockHeader {
    for (;;) {
      const header = this.nextHeader()!;
      if (header.type === PAYLOAD_TYPE) return header;
      this.readBody(header);
    }
  }

  readToEnd(): Bundle {
    for (let header = this.nextHeader(); header; header = this.nextHeader()) this.readBody(header);
    this.position += this.#codec.closing.length;
    this.end('end of bundle');
    return new DecodedBundle(this.format, this.primary, this.blocks, this.#bytes);
  }

  #payload({ length }: BlockHeader): Data {
    const { head, payload } = this.#bytes;
    if (payload && (this.position !== head.length || length !== payload.length)) {
      const actual = `${payload.length} bytes at byte ${head.length}`;
      this.fail('data', `has ${length} bytes, but the stored payload is ${actual}`);
    }
    const data = payload ?? this.take(length, 'data');
    this.#hasPayload = true;
    return data;
  }

  #failVersion(): never {
    const first = this.byte('version').toString(16).padStart(2, '0');
    const known = '06 (bp6), 9f (bp7), 70 to 7f (bp7-draft00) or 04 (bp4)';
    return this.fail('version', `a bundle starts with ${known}, not with ${first}`, 0);
  }
}

function blockOf(
  reader: CborReader,
  start: number,
  dataAt: number,
  header: BlockHeader,
  data: Data,
  dictionary: Uint8Array | undefined,
): Block {
  const { type, number, flags, eidReferences, crcType } = header;
  const wire = new BlockWire(
    reader.source,
    start,
    dataAt,
    reader.position,
    header,
    data,
    dictionary,
  );
  return { type, number, flags, eidReferences, crcType, data, wire };
}

export function toBundleBytes(input: Uint8Array | BundleBytes): BundleBytes {
  return ArrayBuffer.isView(input) ? { head: input, payload: undefined, tail: NO_BYTES } : input;
}

/**
 * Reads a bundle of any format, and checks every CRC but that of an external payload. The result
 * points into the input, which must not change afterwards. `checkBundle` says whether it conforms.
 */
export function decodeBundle(input: Uint8Array | BundleBytes): Bundle {
  return new BundleReader(toBundleBytes(input)).readToEnd();
}

/** Where the payload's bytes lie, from the first bytes of a bundle. Throws if those are malformed. */
export function locatePayload(
  prefix: Uint8Array,
): { offset: number; length: number } | 'incomplete' {
  try {
    const reader = new BundleReader(toBundleBytes(prefix));
    const { length } = reader.seekPayload();
    return { offset: reader.position, length };
  } catch (error) {
    if (error instanceof BundleFormatError && error.truncated) return 'incomplete';
    throw error;
  }
}

/** Checks the CRC of a payload that passes by in pieces. */
export interface PayloadCrcCheck {
  update(chunk: Uint8Array): void;
  /** Takes the bytes that follow the payload. Throws `BundleFormatError` if the CRC is wrong. */
  finish(tail: Uint8Array): void;
}

/**
 * @param head The bundle up to the first byte of its payload, or further.
 * @returns Undefined if the payload has no CRC.
 */
export function payloadCrcCheck(head: Uint8Array): PayloadCrcCheck | undefined {
  const reader = new BundleReader(toBundleBytes(head));
  let start = reader.position;
  let header = reader.nextHeader()!;
  while (header.type !== PAYLOAD_TYPE) {
    reader.readBody(header);
    start = reader.position;
    header = reader.nextHeader()!;
  }
  const { crcType, length } = header;
  if (crcType === 'none') return undefined;
  const endsWithBreak = head[start] === 0x9f;
  const crcAt = reader.position + length;
  let computed = crcOf(crcType, head, 0, start, reader.position);
  return {
    update(chunk) {
      computed = crcOf(crcType, chunk, computed);
    },
    finish(tail) {
      const field = new CborReader(tail, 'payload block');
      field.bytesLength('CRC');
      let value = crcOverField(crcType, crcOf(crcType, tail, computed, 0, field.position));
      const stated = field.fixed(CRC_BYTES[crcType], 'CRC');
      if (endsWithBreak) value = crcOf(crcType, field.take(1, 'array'), value);
      if (stated === value) return;
      throw new BundleFormatError(crcAt, 'payload block, CRC', crcMismatch(crcType, stated, value));
    },
  };
}

/** What was read of a bundle whose bytes end early: its first blocks, and part of its payload. */
export function decodeThroughPayload(
  input: Uint8Array | BundleBytes,
): { bundle: Bundle; declaredLength: number } | undefined {
  const { head, payload } = toBundleBytes(input);
  if (locatePayload(head) === 'incomplete') return undefined;
  const reader = new BundleReader(toBundleBytes(head));
  const { length, ...fields } = reader.seekPayload();
  if (payload) reader.end('data');
  const received = payload ?? head.subarray(reader.position);
  const data = sliceData(received, 0, Math.min(received.length, length));
  const block: Block = { ...fields, crcType: isExternal(data) ? 'none' : fields.crcType, data };
  const bundle = {
    format: reader.format,
    primary: reader.primary,
    blocks: [...reader.blocks, block],
  };
  return { bundle, declaredLength: length };
}

export interface DecodeBlockOptions {
  /** bp6: the block's EID references, in place of what its offsets mean in this dictionary. */
  readonly eidReferences?: readonly Eid[] | undefined;
}

/** Reads blocks that lie one after another outside a bundle, as a security block holds them. */
export function decodeBlocks(
  { format, primary }: Pick<Bundle, 'format' | 'primary'>,
  bytes: Uint8Array,
  { eidReferences }: DecodeBlockOptions = {},
): Block[] {
  const { codec } = FORMATS[format];
  const reader = new CborReader(bytes, 'encapsulated block');
  const blocks: Block[] = [];
  let references = 0;
  do {
    const start = reader.position;
    const header = codec.readHeader(reader, primary, eidReferences);
    references += header.eidReferences?.length ?? 0;
    if (blocks.length === MAX_DECODED_BLOCKS || references > MAX_EID_REFERENCES) {
      reader.fail('type', 'there are more blocks or EID references than a bundle may have', start);
    }
    const dataAt = reader.position;
    const data = reader.take(header.length, 'data');
    codec.readTrailer?.(reader, start, header.crcType, data);
    const dictionary = eidReferences ? undefined : primary.dictionary;
    blocks.push(blockOf(reader, start, dataAt, header, data, dictionary));
  } while (reader.remaining > 0);
  return blocks;
}

/** Reads exactly one block, in the format and against the dictionary of `bundle`. */
export function decodeBlock(
  bundle: Pick<Bundle, 'format' | 'primary'>,
  bytes: Uint8Array,
  options?: DecodeBlockOptions,
): Block {
  const [block, ...others] = decodeBlocks(bundle, bytes, options);
  if (others.length === 0) return block!;
  const length = block!.wire!.header.length + block!.data.length + block!.wire!.trailer.length;
  throw new BundleFormatError(length, 'encapsulated block', 'another block follows it');
}
