import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { decodeBundle } from '@caravan/bundle';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeSegment, encodeSegment, LtpFormatError, type Segment } from '../src/index.js';
import { RangeSet } from '../src/ranges.js';
import { Engine } from './channel.js';

const CAPTURES = fileURLToPath(new URL('../../../test/fixtures/captures/', import.meta.url));
const hex = (text: string) => Buffer.from(text.replace(/\s/g, ''), 'hex');

const recordings = (peer: string) =>
  (
    JSON.parse(readFileSync(`${CAPTURES}${peer}/manifest.json`, 'utf8')) as {
      file: string;
      decoded: object;
    }[]
  )
    .filter(({ file }) => file.startsWith('ltp/'))
    .map(({ file, decoded }) => ({
      peer,
      file,
      decoded,
      bytes: readFileSync(`${CAPTURES}${peer}/${file}`),
    }));

/** In the words of the manifests. */
function described(segment: Segment): object {
  const id = { engine: segment.originator, session: String(segment.session) };
  if (segment.type === 'report-ack') return { ...id, reportSerial: String(segment.serial) };
  if (segment.type === 'data') {
    const { offset, data, checkpoint, clientService } = segment;
    const serials = checkpoint && {
      checkpointSerial: String(checkpoint.serial),
      reportSerial: String(checkpoint.report),
    };
    return { ...id, clientService, offset, length: data.length, ...serials };
  }
  if (segment.type !== 'report') return id;
  const { scope, claims, serial, checkpoint } = segment;
  return {
    ...{ ...id, reportSerial: String(serial), checkpointSerial: String(checkpoint) },
    ...{ lower: scope.start, upper: scope.end },
    claims: claims.map(({ start, end }) => [start - scope.start, end - start]),
  };
}

describe('recorded LTP', () => {
  it.each([...recordings('hdtn'), ...recordings('ion')])(
    '$peer/$file reads as its manifest says, and is written back the same',
    ({ bytes, decoded }) => {
      const segment = decodeSegment(bytes);
      expect(decoded).toMatchObject(described(segment));
      expect(Buffer.from(encodeSegment(segment))).toEqual(bytes);
    },
  );

  it.each(['hdtn', 'ion'])(
    "%s's session yields its bundle, and the answers of the real receiver",
    (peer) => {
      const all = recordings(peer).map(({ bytes }) => decodeSegment(bytes));
      const engine = new Engine(2);
      const answers = all
        .filter(({ type }) => type === 'data' || type === 'cancel')
        .flatMap((segment) => (engine.span.receive(segment), engine.drain()));
      expect(engine.blocks.map((block) => decodeBundle(block).format)).toEqual(['bp7']);
      const expected = all
        .filter(({ type }) => type === 'report' || type === 'cancel-ack')
        .map((segment) =>
          'serial' in segment ? { ...segment, serial: expect.any(Number) } : segment,
        );
      expect(answers).toEqual(expected);
    },
  );
});

describe('segments', () => {
  it('skips header and trailer extensions', () => {
    const segment = decodeSegment(hex('04 01 02 11 c002aaaa 01 00 01 bb c101cc'));
    expect(segment).toMatchObject({ type: 'data', red: false, data: hex('bb') });
  });

  it.each([
    ['another version', '10 01 02 00 01 00 01 bb'],
    ['an undefined type', '05 01 02 00 01 00 01 bb'],
    ['a length beyond the datagram', '00 01 02 00 01 00 8fffffff7f bb'],
    ['a checkpoint numbered zero', '03 01 02 00 01 00 01 00 00 bb'],
    ['a claim outside its bounds', '08 01 02 00 01 01 05 00 01 00 06'],
    ['more claims than it has bytes', '08 01 02 00 01 01 05 00 8fffffff7f'],
  ])('refuses %s', (_, text) => {
    expect(() => decodeSegment(hex(text))).toThrow(LtpFormatError);
  });
});

it('a range set agrees with a plain set of offsets', () => {
  const range = fc
    .tuple(fc.nat(60), fc.integer({ min: 1, max: 12 }))
    .map(([start, length]) => ({ start, end: start + length }));
  const offsets = (ranges: { start: number; end: number }[]) =>
    ranges.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, at) => start + at));
  const property = fc.property(fc.array(range), range, (added, scope) => {
    const set = new RangeSet();
    for (const each of added) set.add(each);
    const missing = offsets([scope]).filter((offset) => !offsets(added).includes(offset));
    expect(offsets(set.gapsIn(scope))).toEqual(missing);
    expect(set.covers(scope)).toBe(missing.length === 0);
  });
  fc.assert(property, { seed: 5326 });
});
