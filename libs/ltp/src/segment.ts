import { BundleFormatError, ByteReader, ByteWriter, type Uint } from '@caravan/bundle';

/** RFC 5326 §3.2.4, in the order of the codes. */
const CANCEL_REASONS = [
  'user-cancelled',
  'unreachable',
  'retransmission-limit',
  'miscoloured',
  'system-error',
  'cycle-limit',
] as const;
export type CancelReason = (typeof CANCEL_REASONS)[number] | 'unknown';

export interface SessionId {
  /** The engine that sends the block. */
  readonly originator: Uint;
  readonly session: Uint;
}

export interface Checkpoint {
  readonly serial: Uint;
  /** The report that it answers, or 0. */
  readonly report: Uint;
}

export interface DataSegment extends SessionId {
  readonly type: 'data';
  readonly red: boolean;
  readonly endOfRed: boolean;
  readonly endOfBlock: boolean;
  readonly clientService: Uint;
  readonly offset: number;
  readonly checkpoint?: Checkpoint | undefined;
  readonly data: Uint8Array;
}

/** Bytes of a block, from `start` up to but not including `end`. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

export interface ReportSegment extends SessionId {
  readonly type: 'report';
  readonly serial: Uint;
  readonly checkpoint: Uint;
  readonly scope: Range;
  /** Counted from the start of the block, not of the scope. */
  readonly claims: readonly Range[];
}

export type Role = 'sender' | 'receiver';

export type Segment =
  | DataSegment
  | ReportSegment
  | (SessionId & { readonly type: 'report-ack'; readonly serial: Uint })
  | (SessionId & { readonly type: 'cancel'; readonly by: Role; readonly reason: CancelReason })
  | (SessionId & { readonly type: 'cancel-ack'; readonly by: Role });

export class LtpFormatError extends Error {
  override readonly name = 'LtpFormatError';
}

const CODE = { green: 4, greenEnd: 7, report: 8, reportAck: 9, cancel: 12 } as const;
const BY_RECEIVER = 2;
const CANCEL_ACK = 1;

/** The most that a data segment adds to its data, with the numbers that this engine chooses. */
export const MAX_DATA_HEADER_BYTES = 48;

/** Whether the segment comes from the engine that sends the block. */
export function isFromSender(segment: Segment): boolean {
  if (segment.type === 'cancel') return segment.by === 'sender';
  if (segment.type === 'cancel-ack') return segment.by === 'receiver';
  return segment.type !== 'report';
}

function serial(reader: ByteReader, field: string): Uint {
  const value = reader.sdnv(field);
  return value === 0 ? reader.fail(field, 'must not be zero') : value;
}

function readData(reader: ByteReader, id: SessionId, code: number): DataSegment {
  const red = code < CODE.green;
  const clientService = reader.sdnv('client service');
  const offset = reader.sdnvSize('offset');
  const length = reader.sdnvSize('length');
  if (length === 0) reader.fail('length', 'must not be zero');
  const checkpoint =
    red && code !== 0
      ? { serial: serial(reader, 'checkpoint serial'), report: reader.sdnv('report serial') }
      : undefined;
  const [endOfRed, endOfBlock] = [red && code >= 2, code % 4 === 3];
  const data = reader.take(length, 'data');
  return {
    type: 'data',
    ...id,
    red,
    endOfRed,
    endOfBlock,
    clientService,
    offset,
    checkpoint,
    data,
  };
}

function readReport(reader: ByteReader, id: SessionId): ReportSegment {
  const number = serial(reader, 'report serial');
  const checkpoint = reader.sdnv('checkpoint serial');
  const scope = { end: reader.sdnvSize('upper bound'), start: reader.sdnvSize('lower bound') };
  if (scope.start > scope.end) reader.fail('lower bound', 'is above the upper bound');
  const claims: Range[] = [];
  for (let count = reader.sdnvSize('claim count'); count > 0; count--) {
    const start = scope.start + reader.sdnvSize('claim offset');
    const end = start + reader.sdnvSize('claim length');
    if (end === start || end > scope.end || start < (claims.at(-1)?.end ?? 0)) {
      reader.fail('claim', 'is empty, out of order or outside the bounds');
    }
    claims.push({ start, end });
  }
  return { type: 'report', ...id, serial: number, checkpoint, scope, claims };
}

function readContent(reader: ByteReader, id: SessionId, code: number): Segment {
  if (code <= CODE.green || code === CODE.greenEnd) return readData(reader, id, code);
  if (code === CODE.report) return readReport(reader, id);
  if (code === CODE.reportAck) return { type: 'report-ack', ...id, serial: reader.sdnv('serial') };
  if (code < CODE.cancel) return reader.fail('type', `${code} is not defined`, 0);
  const by = code & BY_RECEIVER ? 'receiver' : 'sender';
  if (code & CANCEL_ACK) return { type: 'cancel-ack', ...id, by };
  return { type: 'cancel', ...id, by, reason: CANCEL_REASONS[reader.byte('reason')] ?? 'unknown' };
}

function skipExtensions(reader: ByteReader, count: number): void {
  for (let left = count; left > 0; left--) {
    reader.byte('extension tag');
    reader.skip(reader.sdnvSize('extension length'), 'extension');
  }
}

/** RFC 5326 §3. Extensions are skipped. Data points into the datagram. Throws `LtpFormatError`. */
export function decodeSegment(datagram: Uint8Array): Segment {
  const reader = new ByteReader(datagram, 'LTP segment');
  try {
    const control = reader.byte('control byte');
    if (control >> 4 !== 0) reader.fail('version', `is ${control >> 4}, not 0`, 0);
    const id = { originator: reader.sdnv('originator'), session: reader.sdnv('session number') };
    const extensions = reader.byte('extension counts');
    skipExtensions(reader, extensions >> 4);
    const segment = readContent(reader, id, control);
    skipExtensions(reader, extensions & 0x0f);
    reader.end('trailer');
    return segment;
  } catch (cause) {
    throw cause instanceof BundleFormatError ? new LtpFormatError(cause.message, { cause }) : cause;
  }
}

function codeOf(segment: Segment): number {
  switch (segment.type) {
    case 'data':
      if (!segment.red) return segment.endOfBlock ? CODE.greenEnd : CODE.green;
      if (segment.endOfRed) return segment.endOfBlock ? 3 : 2;
      return segment.checkpoint ? 1 : 0;
    case 'report':
      return CODE.report;
    case 'report-ack':
      return CODE.reportAck;
    default: {
      const ack = segment.type === 'cancel-ack' ? CANCEL_ACK : 0;
      return CODE.cancel | ack | (segment.by === 'receiver' ? BY_RECEIVER : 0);
    }
  }
}

export function encodeSegment(segment: Segment): Uint8Array {
  const out = new ByteWriter(
    2 * MAX_DATA_HEADER_BYTES + ('data' in segment ? segment.data.length : 0),
  );
  out.byte(codeOf(segment)).sdnv(segment.originator).sdnv(segment.session).byte(0);
  if (segment.type === 'data') {
    out.sdnv(segment.clientService).sdnv(segment.offset).sdnv(segment.data.length);
    if (segment.checkpoint) out.sdnv(segment.checkpoint.serial).sdnv(segment.checkpoint.report);
    out.raw(segment.data);
  } else if (segment.type === 'report') {
    const { scope, claims } = segment;
    out.sdnv(segment.serial).sdnv(segment.checkpoint).sdnv(scope.end).sdnv(scope.start);
    out.sdnv(claims.length);
    for (const { start, end } of claims) out.sdnv(start - scope.start).sdnv(end - start);
  } else if (segment.type === 'report-ack') out.sdnv(segment.serial);
  else if (segment.type === 'cancel') {
    const code = CANCEL_REASONS.findIndex((reason) => reason === segment.reason);
    out.byte(code < 0 ? CANCEL_REASONS.indexOf('system-error') : code);
  }
  return out.finish();
}
