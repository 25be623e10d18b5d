import { NO_BYTES } from './data.js';
import { CborReader } from './encoding/cbor-reader.js';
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
  /** Where the block that is being read starts. */
  blockAt = 0;
  #references = 0;
  #hasPayload = false;

  constructor(bytes: BundleBytes, checksCrcs = true) {
    super(bytes.tail.length === 0 ? bytes.head : Buffer.concat([bytes.head, bytes.tail]));
    this.#bytes = bytes;
    this.checksCrcs = checksCrcs;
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
    this.blockAt = this.position;
    const header = this.#codec.readHeader(this, this.primary);
    this.#references += header.eidReferences?.length ?? 0;
    if (this.#references > MAX_EID_REFERENCES) {
      const problem = `the bundle has more than ${MAX_EID_REFERENCES}`;
      this.fail('EID references', problem, this.blockAt);
    }
    if (header.type === PAYLOAD_TYPE) {
      if (this.#hasPayload) this.fail('type', 'is a second payload block', this.blockAt);
      this.scope = 'payload block';
    }
    return header;
  }

  /** Reads the rest of the block whose header was just read. */
  readBody(header: BlockHeader): void {
    const dataAt = this.position;
    const data =
      header.type === PAYLOAD_TYPE ? this.#payload(header) : this.take(header.length, 'data');
    this.#codec.readTrailer?.(this, this.blockAt, header.crcType, data);
    this.blocks.push(blockOf(this, this.blockAt, dataAt, header, data, this.primary));
  }

  /** Reads up to the first byte of the payload. */
  seekPayload(): BlockHeader {
    for (;;) {
      const header = this.nextHeader()!;
      if (header.type === PAYLOAD_TYPE) return header;
      this.readBody(header);
    }
  }

  /** Reads the remaining blocks, and stops after the bundle's last byte. */
  readBlocks(): void {
    for (let header = this.nextHeader(); header; header = this.nextHeader()) this.readBody(header);
    this.position += this.#codec.closing.length;
  }

  readToEnd(): Bundle {
    this.readBlocks();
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

/** The block that the reader has just come to the end of. */
export function blockOf(
  reader: CborReader,
  start: number,
  dataAt: number,
  header: BlockHeader,
  data: Data,
  primary: Primary | undefined,
): Block {
  const { type, number, flags, eidReferences, crcType } = header;
  const wire = new BlockWire(reader.source, start, dataAt, reader.position, header, data, primary);
  return { type, number, flags, eidReferences, crcType, data, wire };
}

/** Reads no further than the primary block. */
export function decodePrimary(bytes: BundleBytes): Pick<Bundle, 'format' | 'primary'> {
  const { format, primary } = new BundleReader(bytes);
  return { format, primary };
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

/** `decodeBundle` for bytes that have passed it before, whose bp7 CRCs it does not compute again. */
export function decodeAgain(bytes: BundleBytes): Bundle {
  return new BundleReader(bytes, false).readToEnd();
}
