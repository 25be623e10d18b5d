import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Frames } from '../src/bus/frames.js';

const SEEDED = { seed: 8, numRuns: 60 };

test('the bus hands on the same bytes, in whole messages, however the reads fall', () => {
  const payload = fc
    .tuple(fc.oneof(fc.nat(40), fc.nat(100_000)), fc.constantFrom('x', 'MSG a 1 7\r\n', '\n'))
    .map(([length, text]) => Buffer.alloc(length, text).toString());
  const message = fc.oneof(
    fc.constantFrom(
      'PING\r\n',
      '+OK\r\n',
      "-ERR 'MSG a 1 5'\r\n",
      `INFO {${' '.repeat(70_000)}}\r\n`,
    ),
    payload.map((text) => `MSG a.b 1 reply.7 ${text.length}\r\n${text}\r\n`),
    payload.map((text) => `HMSG a 1 12 ${12 + text.length}\r\nNATS/1.0\r\n\r\n${text}\r\n`),
  );
  const reads = fc.array(
    fc.oneof(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 1, max: 90_000 })),
  );
  const holds = (messages: string[], sizes: number[]): void => {
    const stream = Buffer.from(messages.join(''));
    const frames = new Frames();
    const given: Buffer[] = [];
    let at = 0;
    for (const size of [...sizes, stream.length]) {
      given.push(...frames.push(stream.subarray(at, (at += size))));
    }
    expect(Buffer.concat(given).equals(stream)).toBe(true);
    const ends = (parts: { length: number }[], end = 0) =>
      parts.map(({ length }) => (end += length));
    expect(ends(messages)).toEqual(expect.arrayContaining(ends(given)));
  };
  fc.assert(fc.property(fc.array(message), reads, holds), SEEDED);
});
