import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { decode } from 'cborg';
import { describe, expect, test } from 'vitest';
import {
  bundleLength,
  checkBundle,
  decodeAdminRecord,
  decodeBundle,
  DTN_EPOCH_MS,
  encodeAdminRecord,
  encodeBundle,
  encodeToBytes,
  locatePayload,
  payloadOf,
  reassemble,
  REASONS,
  REPORT_KINDS,
  wholeBundleId,
} from '../src/index.js';
import { CAPTURES, forgetWire, overTheWire, toHex } from './samples.js';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const CRC_TYPES = ['none', 'crc16', 'crc32'];

function samplesOf(producer) {
  const manifest = JSON.parse(readFileSync(`${CAPTURES}${producer}/manifest.json`, 'utf8'));
  return (manifest.samples ?? manifest)
    .filter(({ file }) => file.startsWith('bundles/'))
    .map((entry) => {
      const bytes = readFileSync(`${CAPTURES}${producer}/${entry.file}`);
      return { entry, bytes, bundle: decodeBundle(bytes) };
    });
}

describe.each([
  ['ibr-dtn', 64],
  ['dtn2', 45],
  ['hdtn', 46],
  ['ion', 31],
])('the bundles of %s', (producer, count) => {
  const samples = samplesOf(producer);
  const dialect = producer === 'ibr-dtn' ? producer : 'rfc';

  test('have the fields and blocks that the manifest gives', () => {
    expect(samples).toHaveLength(count);
    for (const { entry, bundle } of samples) {
      const { creationTimestamp: stamp, fragmentOffset: offset, totalLength } = entry;
      expect(bundle.format, entry.file).toBe(`bp${entry.bpVersion ?? 6}`);
      expect({ custodian: undefined, ...bundle.primary }, entry.file).toMatchObject({
        source: entry.source,
        destination: entry.destination,
        reportTo: entry.reportTo,
        custodian: entry.custodian,
        flags: entry.flags,
        creationTime: stamp.time ?? stamp[0],
        sequence: stamp.sequence ?? stamp[1],
        lifetime: entry.lifetime,
        crcType: CRC_TYPES[entry.primaryCrcType ?? 0],
        fragment: entry.fragment ?? (totalLength && { offset, totalLength }),
      });
      const blocks = entry.blocks.map(({ type, flags, number, crcType = 0, eids, length }) => ({
        type,
        flags,
        number,
        crcType: CRC_TYPES[crcType],
        eidReferences: eids,
        data: length === undefined ? expect.anything() : expect.objectContaining({ length }),
      }));
      expect(bundle.blocks, entry.file).toMatchObject(blocks);
      // The manifest has no payload for a sample that is to be refused.
      if (entry.expected?.verdict === 'reject-security') continue;
      expect(payloadOf(bundle).length, entry.file).toBe(entry.payloadLength);
      const isEncrypted = bundle.format === 'bp6' && entry.blocks.some(({ suite }) => suite === 3);
      if (isEncrypted) continue;
      expect(sha256(payloadOf(bundle)), entry.file).toBe(
        entry.wirePayloadSha256 ?? entry.payloadSha256,
      );
    }
  });

  test('are written byte for byte from their fields alone', () => {
    for (const { entry, bytes, bundle } of samples) {
      expect(toHex(encodeToBytes(forgetWire(bundle))), entry.file).toBe(toHex(bytes));
      expect(encodeBundle(bundle).head).toBe(bytes);
    }
  });

  test('are told apart when they lie back to back', () => {
    let rest = Buffer.concat(samples.map(({ bytes }) => bytes));
    for (const { bytes } of samples) {
      expect(bundleLength(rest)).toBe(bytes.length);
      rest = rest.subarray(bytes.length);
    }
  });

  test('conform, but for the block numbers of ION fragments', () => {
    for (const { entry, bundle } of samples) {
      const expected = producer === 'ion' && bundle.primary.fragment ? ['block-number-zero'] : [];
      expect(
        checkBundle(bundle).map(({ code }) => code),
        entry.file,
      ).toEqual(expected);
    }
  });

  test('can have their payload cut out, and be read and written around the gap', () => {
    for (const { entry, bytes, bundle } of samples) {
      const { offset, length } = locatePayload(bytes);
      expect(toHex(bytes.subarray(offset, offset + length))).toBe(toHex(payloadOf(bundle)));
      expect(locatePayload(bytes.subarray(0, offset - 1))).toBe('incomplete');
      const payload = { ranges: [{ blob: 'b', offset: 0, length }], length };
      const cut = {
        head: bytes.subarray(0, offset),
        payload,
        tail: bytes.subarray(offset + length),
      };
      const { head, tail, payload: again } = encodeBundle({ ...decodeBundle(cut) });
      expect([toHex(head), toHex(tail)], entry.file).toEqual([toHex(cut.head), toHex(cut.tail)]);
      expect(again).toBe(payload);
    }
  });

  test('hold the administrative records that the manifest gives', () => {
    const records = samples.filter(({ bundle }) => bundle.primary.flags & 2);
    expect(records.length).toBeGreaterThan(5);
    for (const { entry, bundle } of records) {
      const record = decodeAdminRecord(bundle, dialect);
      expect(record, entry.file).toMatchObject(expectedRecord(entry));
      const written = encodeAdminRecord(bundle.format, record, dialect);
      // IBR-DTN and HDTN write times finer than a millisecond.
      if (bundle.format === 'bp7' || producer === 'dtn2' || record.fills) {
        expect(toHex(written), entry.file).toBe(toHex(payloadOf(bundle)));
      }
    }
  });

  test('reassemble, in reverse order, to the payloads that were sent', () => {
    const sets = new Map();
    for (const sample of samples) {
      const { entry, bundle } = sample;
      if (!bundle.primary.fragment || entry.blocks.some(({ suite }) => suite === 3)) continue;
      sets.set(wholeBundleId(bundle), [...(sets.get(wholeBundleId(bundle)) ?? []), sample]);
    }
    const complete = [...sets.values()].filter((set) => set.length > 1);
    expect(complete.length).toBeGreaterThan(0);
    for (const set of complete) {
      const fragments = set.map(({ bundle }) => bundle).reverse();
      const payload = Buffer.alloc(fragments[0].primary.fragment.totalLength);
      for (const part of fragments) payload.set(payloadOf(part), part.primary.fragment.offset);
      const whole = overTheWire(reassemble(fragments, payload));
      const { entry } = set[0];
      expect(sha256(payloadOf(whole))).toBe(entry.reassembledSha256 ?? entry.wholePayloadSha256);
      expect(whole.primary).toMatchObject({ flags: entry.flags - 1, fragment: undefined });
      expect(checkBundle(whole)).toEqual([]);
    }
  });
});

function expectedRecord({ adminRecord: record, statusReport: report, adminRecordHex }) {
  if (report) {
    const [creationTime, sequence] = report.subjectTimestamp;
    return {
      events: report.asserted.map((kind) => ({ kind })),
      reason: REASONS[report.reason],
      subject: { source: report.subjectSource, creationTime, sequence },
    };
  }
  if (adminRecordHex === '40800002') return { accepted: true, fills: [{ first: 0, count: 2 }] };
  if (!record) return { accepted: true, reason: 'no-information' };
  const [creationTime, sequence] = record.subjectCreation;
  const { fragmentOffset: offset, fragmentLength: length } = record;
  const subject = {
    source: record.subjectSource,
    creationTime,
    sequence,
    fragment: length && { offset, length },
  };
  const times = record.times.map(([s, ns]) => DTN_EPOCH_MS + s * 1000 + Math.floor(ns / 1e6));
  if (record.record === 'custody signal') {
    return {
      kind: 'custody-signal',
      accepted: true,
      reason: 'no-information',
      atMs: times[0],
      subject,
    };
  }
  const kinds = REPORT_KINDS.filter((_, bit) => record.statusFlags & (1 << bit));
  const events = kinds.map((kind, index) => ({ kind, atMs: times[index] }));
  return { kind: 'status-report', events, reason: REASONS[record.reason], subject };
}

test("ION's fragments reassemble to the very primary block that its source sent", () => {
  const samples = samplesOf('ion');
  const fragments = samples.map(({ bundle }) => bundle).filter(({ primary }) => primary.fragment);
  const original = samples.find(({ entry }) => entry.file.includes('tcp-ab-active-04')).bundle;
  const whole = overTheWire(reassemble(fragments, payloadOf(original)));
  expect(toHex(whole.primary.wire)).toBe(toHex(original.primary.wire));
});

test('cborg finds the same block data in every bp7 capture', () => {
  const samples = [...samplesOf('hdtn'), ...samplesOf('ion')];
  for (const { bytes, bundle } of samples.filter(({ entry }) => entry.bpVersion === 7)) {
    const [, ...blocks] = decode(bytes);
    expect(bundle.blocks.map(({ data }) => toHex(data))).toEqual(
      blocks.map((items) => toHex(items[4])),
    );
  }
});
