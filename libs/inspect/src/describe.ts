import { describeBpsec } from '@caravan/bpsec';
import { describeBsp } from '@caravan/bsp';
import {
  type AdminRecord,
  type Block,
  blockKind,
  type Bundle,
  BundleFormatError,
  bundleId,
  checkBundle,
  createdAtMs,
  type Data,
  decodeAdminRecord,
  decodeExtension,
  type DialectName,
  encodedLength,
  encodeParts,
  type ExtensionKind,
  type FormatName,
  FORMATS,
  handlingOf,
  isEncrypted,
  isExtensionKind,
  isExternal,
  lifetimeMs,
  MAX_BLOCKS,
  PAYLOAD_TYPE,
  payloadOf,
  subjectId,
  type Uint,
} from '@caravan/bundle';
import type { SecurityDescription } from '@caravan/protection';
import {
  type BlockDescription,
  type BundleDescription,
  integer,
  isoTime,
  type RecordDescription,
  type Warning,
} from './description.js';
import { blockFlagNames, blockName, primaryFlagNames } from './names.js';
import { remarksOn } from './remarks.js';

const PREVIEW_TEXT_BYTES = 72;
const PREVIEW_HEX_BYTES = 32;

export interface DescribeOptions {
  /** bp6: how to read a custody signal. Default `rfc`. */
  readonly dialect?: DialectName | undefined;
  /** Whether to show the first bytes of the payload and of unknown blocks. Default false. */
  readonly preview?: boolean | undefined;
}

function previewOf(data: Data): BlockDescription['preview'] {
  if (isExternal(data) || data.length === 0) return undefined;
  const start = Buffer.from(data.subarray(0, PREVIEW_TEXT_BYTES));
  // Streaming holds back a character that the cut went through.
  const text = new TextDecoder().decode(start, { stream: data.length > start.length });
  return /^(?:[^\p{Cc}\ufffd]|\s)+$/u.test(text)
    ? { text, complete: data.length <= PREVIEW_TEXT_BYTES }
    : {
        hex: start.toString('hex', 0, PREVIEW_HEX_BYTES),
        complete: data.length <= PREVIEW_HEX_BYTES,
      };
}

function contentOf(
  format: FormatName,
  kind: ExtensionKind,
  block: Block,
): BlockDescription['content'] {
  const value = decodeExtension(format, kind, block);
  if (typeof value === 'string') return { node: value };
  if (typeof value !== 'object') {
    return { [FORMATS[format].timeUnitMs === 1 ? 'milliseconds' : 'seconds']: integer(value) };
  }
  const fields = Object.entries<Uint | string>(value);
  return Object.fromEntries(
    fields.map(([name, field]) => [name, typeof field === 'string' ? field : integer(field)]),
  );
}

function recordOf(format: FormatName, record: AdminRecord): RecordDescription {
  if (record.kind === 'unknown' || record.kind === 'aggregate-custody-signal') return record;
  const { kind, reason, reasonCode } = record;
  const common = { kind, reason, reasonCode, subject: subjectId(format, record.subject) };
  if (record.kind === 'custody-signal') {
    return { ...common, accepted: record.accepted, at: isoTime(record.atMs) };
  }
  return {
    ...common,
    events: record.events.map(({ kind, atMs }) => ({ kind, at: isoTime(atMs) })),
  };
}

/** Goes through a bundle once, and gathers the warnings of all its parts. */
class Describer {
  readonly warnings: Warning[];
  readonly #security: readonly SecurityDescription[];
  #payloadAt = 0;

  constructor(
    readonly bundle: Bundle,
    readonly options: DescribeOptions,
  ) {
    this.warnings = [...checkBundle(bundle), ...remarksOn(bundle)];
    const describeSecurity = bundle.format === 'bp7' ? describeBpsec : describeBsp;
    // Each security block may cover every other, so the work grows much faster than their number.
    this.#security = bundle.blocks.length > MAX_BLOCKS ? [] : describeSecurity(bundle);
  }

  blocks(): BlockDescription[] {
    const { opening, primary, blocks } = encodeParts(this.bundle);
    let end = opening.length + primary.length;
    return blocks.map(({ block, header, data, trailer }, index) => {
      const offset = end;
      end += header.length + data.length + trailer.length;
      if (block.type === PAYLOAD_TYPE) this.#payloadAt = offset + header.length;
      return this.#block(block, index, offset, offset + header.length);
    });
  }

  adminRecord(blocks: readonly BlockDescription[]): RecordDescription | undefined {
    const { bundle } = this;
    const isHidden = blocks.some(({ type, encrypted }) => type === PAYLOAD_TYPE && encrypted);
    if (!handlingOf(bundle).administrative || bundle.primary.fragment || isHidden) return undefined;
    const read = (): AdminRecord => decodeAdminRecord(bundle, this.options.dialect);
    const record = this.#orWarn('record-unintelligible', 'payload', read, this.#payloadAt);
    if (bundle.format === 'bp6' && record?.kind === 'custody-signal' && record.reasonCode === 1) {
      const message = 'the custody signal has a reserved reason; in the ibr-dtn dialect it accepts';
      this.warnings.push({ code: 'reason-reserved', message });
    }
    return record && recordOf(bundle.format, record);
  }

  #block(block: Block, index: number, offset: number, dataAt: number): BlockDescription {
    const { format } = this.bundle;
    const found = this.#security.find((description) => description.index === index);
    const kind = found?.kind ?? blockKind(format, block.type);
    const name = blockName(format, kind);
    const place = `block ${index + 1}, ${name}`;
    const encrypted = this.#isEncrypted(block, index);
    const content =
      isExtensionKind(format, kind) && !encrypted
        ? this.#orWarn('block-unintelligible', place, () => contentOf(format, kind, block), dataAt)
        : undefined;
    for (const warning of found?.warnings ?? []) {
      this.warnings.push({ code: 'security', message: `${place}: ${warning}` });
    }
    return {
      type: block.type,
      kind,
      name,
      number: block.number === undefined ? undefined : integer(block.number),
      flags: integer(block.flags),
      flagNames: blockFlagNames(format, block),
      crc: block.crcType,
      offset,
      length: block.data.length,
      eidReferences: block.eidReferences,
      encrypted,
      content,
      security: found && securityOf(found),
      preview: this.options.preview && !content && !found ? previewOf(block.data) : undefined,
    };
  }

  #isEncrypted(block: Block, index: number): boolean {
    if (block.type !== PAYLOAD_TYPE) return isEncrypted(this.bundle, block);
    return this.#security.some(
      ({ kind, covers }) => (kind === 'pcb' || kind === 'bcb') && covers.includes(index),
    );
  }

  /** @param base The place in the bundle that the error's offset counts from. */
  #orWarn<T>(code: string, place: string, read: () => T, base: number): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof BundleFormatError)) throw error;
      const message = `${place}: ${error.field} at byte ${base + error.offset}: ${error.problem}`;
      this.warnings.push({ code, message });
      return undefined;
    }
  }
}

function securityOf(description: SecurityDescription): BlockDescription['security'] {
  const { kind, suite, source, destination, parameters, results, covers, summary } = description;
  return { kind, suite, source, destination, parameters, results, covers, summary };
}

/** Everything that can be read from a bundle without a key. It never throws for a decoded bundle. */
export function describeBundle(bundle: Bundle, options: DescribeOptions = {}): BundleDescription {
  const { format, primary } = bundle;
  const describer = new Describer(bundle, options);
  const blocks = describer.blocks();
  const created = createdAtMs(bundle);
  return {
    format,
    id: bundleId(bundle),
    length: encodedLength(bundle),
    source: primary.source,
    destination: primary.destination,
    reportTo: primary.reportTo,
    custodian: primary.custodian,
    creationTime: integer(primary.creationTime),
    sequence: integer(primary.sequence),
    lifetime: integer(primary.lifetime),
    lifetimeMs: lifetimeMs(bundle),
    createdAt: isoTime(created),
    expiresAt: isoTime(created === undefined ? undefined : created + lifetimeMs(bundle)),
    flags: integer(primary.flags),
    flagNames: primaryFlagNames(bundle),
    priority: handlingOf(bundle).priority,
    crc: primary.crcType,
    cbhe: format === 'bp6' ? !primary.dictionary?.length : undefined,
    inventory: primary.inventory && [...primary.inventory],
    fragment: primary.fragment,
    payloadLength: payloadOf(bundle).length,
    blocks,
    adminRecord: describer.adminRecord(blocks),
    warnings: describer.warnings,
  };
}
