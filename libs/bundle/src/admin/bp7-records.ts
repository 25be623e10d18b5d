import type { CborReader } from '../encoding/cbor-reader.js';
import { CborWriter } from '../encoding/cbor-writer.js';
import { BundleEncodeError } from '../errors.js';
import { readCborEid, writeCborEid } from '../formats/bp7-eid.js';
import { fromDtnTime, toDtnTime } from '../time.js';
import { readReason, reasonCode, reportReasons } from './reasons.js';
import type { AdminRecord, StatusEvent, StatusReport } from './record.js';

const STATUS_REPORT = 1;
const ASSERTIONS = ['received', 'forwarded', 'delivered', 'deleted'] as const;
/** The RFC lets later documents add assertions after its four. */
const MAX_ASSERTIONS = 64;

function readAssertion(reader: CborReader, index: number): StatusEvent[] {
  const kind = ASSERTIONS[index];
  if (!kind) {
    reader.item('status item');
    return [];
  }
  const start = reader.position;
  const length = reader.array('status item');
  const isAsserted = reader.boolean('status indicator');
  const hasTime = reader.hasItem(length, 1);
  reader.expectItems(length, hasTime ? 2 : 1, 'status item', start);
  const time = hasTime ? reader.uint('status time') : 0;
  reader.endArray(length, 'status item');
  if (!isAsserted) return [];
  return [time === 0 ? { kind } : { kind, atMs: fromDtnTime('bp7', time) }];
}

function readStatusReport(reader: CborReader): StatusReport {
  const start = reader.position;
  const length = reader.array('status report');
  const itemsAt = reader.position;
  const items = reader.list('status', MAX_ASSERTIONS, (index) => readAssertion(reader, index));
  if (items.length < ASSERTIONS.length) {
    reader.fail('status', `has ${items.length} items, where at least 4 belong`, itemsAt);
  }
  const reason = readReason(reportReasons('bp7'), reader.uintSize('reason'));
  const source = readCborEid(reader, 'subject source');
  const timestamp = reader.tuple(2, 'subject timestamp');
  const creationTime = reader.uint('subject creation time');
  const sequence = reader.uint('subject sequence number');
  reader.endArray(timestamp, 'subject timestamp');
  const isFragment = reader.hasItem(length, 4);
  reader.expectItems(length, isFragment ? 6 : 4, 'status report', start);
  const fragment = isFragment
    ? { offset: reader.uintSize('fragment offset'), length: reader.uintSize('fragment length') }
    : undefined;
  reader.endArray(length, 'status report');
  const subject = { source, creationTime, sequence, fragment };
  return { kind: 'status-report', events: items.flat(), ...reason, subject };
}

/** RFC 9171 §6.1. */
export function readBp7Record(reader: CborReader): AdminRecord {
  const length = reader.tuple(2, 'array');
  const type = reader.uintSize('type');
  if (type !== STATUS_REPORT) return { kind: 'unknown', type };
  const report = readStatusReport(reader);
  reader.endArray(length, 'array');
  reader.end('end of record');
  return report;
}

export function writeBp7Record(record: AdminRecord): Uint8Array {
  if (record.kind !== 'status-report') throw new BundleEncodeError(`bp7 has no ${record.kind}`);
  const { source, creationTime, sequence, fragment } = record.subject;
  const writer = new CborWriter().array(2).uint(STATUS_REPORT);
  writer.array(fragment ? 6 : 4).array(ASSERTIONS.length);
  for (const kind of ASSERTIONS) {
    const event = record.events.find((candidate) => candidate.kind === kind);
    if (event?.atMs === undefined) writer.array(1).boolean(event !== undefined);
    else writer.array(2).boolean(true).uint(toDtnTime('bp7', event.atMs));
  }
  writer.uint(reasonCode(reportReasons('bp7'), record));
  writeCborEid(writer, source).array(2).uint(creationTime).uint(sequence);
  if (fragment) writer.uint(fragment.offset).uint(fragment.length);
  return writer.finish();
}
