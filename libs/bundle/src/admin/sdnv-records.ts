import type { Eid } from '../eid.js';
import type { ByteReader } from '../encoding/byte-reader.js';
import { ByteWriter } from '../encoding/byte-writer.js';
import { BundleEncodeError } from '../errors.js';
import { readDraft00Eid, writeDraft00Eid } from '../formats/draft00-eid.js';
import type { Subject } from '../identity.js';
import { MAX_CUSTODY_FILLS, MAX_EID_PART_BYTES } from '../limits.js';
import { type DialectName, REPORT_KINDS } from '../model.js';
import { DTN_EPOCH_MS, fromDtnTime, toDtnTime } from '../time.js';
import { saturate } from '../uint.js';
import { type Reasoned, readReason, reasonCode, reportReasons, SIGNAL_REASONS } from './reasons.js';
import type { AdminRecord, CustodyFill } from './record.js';

const RECORD_TYPES = { 'status-report': 1, 'custody-signal': 2, 'aggregate-custody-signal': 4 };
const FOR_FRAGMENT = 0x01;

type WholeSubject = Omit<Subject, 'fragment'>;
type Outcome = Reasoned & { readonly accepted: boolean };

/** How the records of RFC 5050 §6.1 and those of the draft's §6.1 differ. */
interface Layout {
  /** The bits of the first byte that are flags. The type is above them. */
  readonly flagBits: number;
  readonly hasAggregates: boolean;
  readTime(reader: ByteReader): { atMs?: number };
  writeTime(writer: ByteWriter, atMs: number | undefined): void;
  readSubject(reader: ByteReader): WholeSubject;
  writeSubject(writer: ByteWriter, subject: WholeSubject): void;
}

const LAYOUTS: Record<'bp6' | 'bp7-draft00', Layout> = {
  bp6: {
    flagBits: 4,
    hasAggregates: true,
    readTime(reader) {
      const secondMs = fromDtnTime('bp6', reader.sdnv('time'));
      return { atMs: saturate(secondMs + Math.floor(Number(reader.sdnv('nanoseconds')) / 1e6)) };
    },
    writeTime(writer, atMs = DTN_EPOCH_MS) {
      writer.sdnv(toDtnTime('bp6', atMs)).sdnv((Math.floor(atMs) % 1000) * 1e6);
    },
    readSubject(reader) {
      const creationTime = reader.sdnv('subject creation time');
      const sequence = reader.sdnv('subject sequence number');
      const start = reader.position;
      const length = reader.sdnvSize('subject source');
      if (length > 2 * MAX_EID_PART_BYTES + 1) reader.fail('subject source', 'is too long', start);
      return { source: reader.utf8(length, 'subject source') as Eid, creationTime, sequence };
    },
    writeSubject(writer, { source, creationTime, sequence }) {
      writer.sdnv(creationTime).sdnv(sequence).counted(Buffer.from(source));
    },
  },
  'bp7-draft00': {
    flagBits: 3,
    hasAggregates: false,
    readTime: () => ({}),
    writeTime: () => undefined,
    readSubject: (reader) => ({
      source: readDraft00Eid(reader, 'subject source'),
      creationTime: reader.sdnv('subject creation time'),
      sequence: reader.sdnv('subject sequence number'),
    }),
    writeSubject(writer, { source, creationTime, sequence }) {
      writeDraft00Eid(writer, source).sdnv(creationTime).sdnv(sequence);
    },
  },
};

/** IBR-DTN has "succeeded" in the lowest bit of a custody signal's status, not in the highest. */
function statusLayout(dialect: DialectName): { succeeded: number; reasonShift: number } {
  return dialect === 'ibr-dtn'
    ? { succeeded: 0x01, reasonShift: 1 }
    : { succeeded: 0x80, reasonShift: 0 };
}

function readOutcome(reader: ByteReader, dialect: DialectName): Outcome {
  const { succeeded, reasonShift } = statusLayout(dialect);
  const status = reader.byte('status');
  const reason = readReason(SIGNAL_REASONS, (status & ~succeeded) >> reasonShift);
  return { accepted: (status & succeeded) !== 0, ...reason };
}

function statusByte(outcome: Outcome, dialect: DialectName): number {
  const { succeeded, reasonShift } = statusLayout(dialect);
  const code = reasonCode(SIGNAL_REASONS, outcome) & 0x7f;
  return (outcome.accepted ? succeeded : 0) | (code << reasonShift);
}

/** Each fill starts at a distance from the last ID of the one before, and the first from zero. */
function readFills(reader: ByteReader): CustodyFill[] {
  const fills: CustodyFill[] = [];
  let edge = 0;
  while (reader.remaining > 0) {
    const start = reader.position;
    if (fills.length === MAX_CUSTODY_FILLS)
      reader.fail('fill', `is past the limit of ${fills.length}`);
    const first = edge + reader.sdnvSize('fill start');
    const count = reader.sdnvSize('fill length');
    if (count === 0) reader.fail('fill', 'is empty', start);
    if (!Number.isSafeInteger(first + count)) reader.fail('fill', 'reaches past 2^53', start);
    fills.push({ first, count });
    edge = first + count - 1;
  }
  return fills;
}

function writeFills(writer: ByteWriter, fills: readonly CustodyFill[]): ByteWriter {
  let edge = 0;
  for (const { first, count } of fills.toSorted((a, b) => a.first - b.first)) {
    if (first < edge || count < 1) throw new BundleEncodeError('fills overlap, or one is empty');
    writer.sdnv(first - edge).sdnv(count);
    edge = first + count - 1;
  }
  return writer;
}

export function readSdnvRecord(
  format: keyof typeof LAYOUTS,
  reader: ByteReader,
  dialect: DialectName,
): AdminRecord {
  const layout = LAYOUTS[format];
  const first = reader.byte('type');
  const type = first >> layout.flagBits;
  const readFragment = (): Subject['fragment'] =>
    first & FOR_FRAGMENT
      ? { offset: reader.sdnvSize('fragment offset'), length: reader.sdnvSize('fragment length') }
      : undefined;
  const readSubject = (fragment: Subject['fragment']): Subject => {
    const subject = { ...layout.readSubject(reader), fragment };
    reader.end('end of record');
    return subject;
  };

  if (type === RECORD_TYPES['status-report']) {
    const status = reader.byte('status flags');
    const reason = readReason(reportReasons(format), reader.byte('reason'));
    const fragment = readFragment();
    const kinds = REPORT_KINDS.filter((_, bit) => status & (1 << bit));
    const events = kinds.map((kind) => ({ kind, ...layout.readTime(reader) }));
    return { kind: 'status-report', events, ...reason, subject: readSubject(fragment) };
  }
  if (type === RECORD_TYPES['custody-signal']) {
    const outcome = readOutcome(reader, dialect);
    const fragment = readFragment();
    const time = layout.readTime(reader);
    return { kind: 'custody-signal', ...outcome, ...time, subject: readSubject(fragment) };
  }
  if (type === RECORD_TYPES['aggregate-custody-signal'] && layout.hasAggregates) {
    return {
      kind: 'aggregate-custody-signal',
      ...readOutcome(reader, 'rfc'),
      fills: readFills(reader),
    };
  }
  return { kind: 'unknown', type };
}

export function writeSdnvRecord(
  format: keyof typeof LAYOUTS,
  record: AdminRecord,
  dialect: DialectName,
): Uint8Array {
  const layout = LAYOUTS[format];
  const isAggregate = record.kind === 'aggregate-custody-signal';
  if (record.kind === 'unknown' || (isAggregate && !layout.hasAggregates)) {
    throw new BundleEncodeError(`${format} has no ${record.kind} record`);
  }
  const type = RECORD_TYPES[record.kind] << layout.flagBits;
  const writer = new ByteWriter();
  if (isAggregate) {
    return writeFills(writer.byte(type).byte(statusByte(record, 'rfc')), record.fills).finish();
  }

  const { fragment } = record.subject;
  writer.byte(type | (fragment ? FOR_FRAGMENT : 0));
  let times: readonly { readonly atMs?: number | undefined }[];
  if (record.kind === 'custody-signal') {
    writer.byte(statusByte(record, dialect));
    times = [record];
  } else {
    const events = REPORT_KINDS.map((kind) => record.events.find((event) => event.kind === kind));
    writer.byte(events.reduce((status, event, bit) => (event ? status | (1 << bit) : status), 0));
    writer.byte(reasonCode(reportReasons(format), record));
    times = events.filter((event) => event !== undefined);
  }
  if (fragment) writer.sdnv(fragment.offset).sdnv(fragment.length);
  for (const { atMs } of times) layout.writeTime(writer, atMs);
  layout.writeSubject(writer, record.subject);
  return writer.finish();
}
