import { expect, test } from 'vitest';
import {
  compileEidPattern,
  EidError,
  isNullEid,
  nodeEid,
  nodeOf,
  parseEid,
  sameEid,
} from '../src/index.js';

test.each([
  ['ipn:2.1', 'ipn:2.1'],
  ['IPN:002.01', 'ipn:2.1'],
  ['ipn:0.2.1', 'ipn:2.1'],
  ['ipn:977000.2.1', 'ipn:977000.2.1'],
  [
    'ipn:18446744073709551615.18446744073709551615',
    'ipn:18446744073709551615.18446744073709551615',
  ],
  ['DTN://Alpha/In', 'dtn://Alpha/In'],
  ['dtn://alpha/', 'dtn://alpha/'],
  ['mailto:ops@example.org', 'mailto:ops@example.org'],
])('%s is read as %s', (text, eid) => {
  expect(parseEid(text)).toBe(eid);
});

test.each([
  ['', /write it like/],
  ['2.1', /write it like/],
  ['ipn:2', /NODE.SERVICE/],
  ['ipn:2.-1', /NODE.SERVICE/],
  ['ipn:18446744073709551616.1', /2\^64-1/],
  ['ipn:4294967296.1.1', /2\^32-1/],
  ['dtn:/alpha', /dtn:\/\/NODE/],
  ['dtn:///in', /dtn:\/\/NODE/],
  ['dtn://a b/in', /no spaces/],
  ['ipn:2.1\n', /no spaces/],
  [`dtn://${'a'.repeat(1022)}`, /longer than 1023/],
])('a malformed endpoint ID is refused with its cause (%#)', (text, cause) => {
  expect(() => parseEid(text)).toThrow(cause);
});

test.each([
  ['ipn:2.7', 'ipn:2.0'],
  ['ipn:02.7', 'ipn:2.0'],
  ['ipn:0.2.7', 'ipn:2.0'],
  ['ipn:9.2.7', 'ipn:9.2.0'],
  ['dtn://alpha', 'dtn://alpha'],
  ['dtn://alpha/', 'dtn://alpha'],
  ['dtn://alpha/a/b', 'dtn://alpha'],
  ['ipn:0.7', 'dtn:none'],
  ['ipn:garbled', 'ipn:garbled'],
])('%s lives on node %s', (eid, node) => {
  expect(nodeOf(eid)).toBe(node);
});

test('every endpoint on ipn node 0 is the null endpoint', () => {
  expect(['dtn:none', 'ipn:0.0', 'ipn:0.1', 'ipn:0.0.5', 'ipn:00.1'].every(isNullEid)).toBe(true);
  expect(['ipn:1.0', 'ipn:0.1.0', 'dtn://none'].some(isNullEid)).toBe(false);
});

test('bp7 spells a dtn node with a closing slash, and it is the same node', () => {
  expect(nodeEid('bp7', 'dtn://alpha')).toBe('dtn://alpha/');
  expect(nodeEid('bp6', 'dtn://alpha/')).toBe('dtn://alpha');
  expect(sameEid('dtn://alpha/', 'dtn://alpha')).toBe(true);
  expect(sameEid('dtn://alpha/in/', 'dtn://alpha/in')).toBe(false);
});

test.each([
  [
    'ipn:2.*',
    ['ipn:2.0', 'ipn:2.9', 'ipn:02.1', 'IPN:2.1', 'ipn:0.2.1'],
    ['ipn:20.1', 'ipn:12.1', 'ipn:2.5.1'],
  ],
  ['ipn:2.*.*', ['ipn:2.5.1'], ['ipn:2.1']],
  ['ipn:*', ['ipn:2.5.1', 'ipn:2.1'], ['dtn://a/b']],
  ['ipn:2.0', ['ipn:2.0', 'ipn:2.9'], ['ipn:20.0', 'ipn:2.0.1']],
  ['ipn:2.1', ['ipn:2.1', 'ipn:2.01'], ['ipn:2.10']],
  ['ipn:*.7', ['ipn:1.7', 'ipn:9.1.7'], ['ipn:1.17']],
  ['dtn://alpha/*', ['dtn://alpha', 'dtn://alpha/', 'dtn://alpha/in'], ['dtn://alphabet/in']],
  ['dtn://alpha/', ['dtn://alpha', 'dtn://alpha/in'], ['dtn://alphabet']],
  ['dtn://*/echo', ['dtn://alpha/echo'], ['dtn://alpha/echoes']],
  ['*', ['ipn:1.1', 'dtn:none'], []],
])('the pattern %s matches every spelling of its endpoints and no others', (pattern, yes, no) => {
  const matches = compileEidPattern(pattern);
  expect([...yes, ...no].filter(matches)).toEqual(yes);
});

test.each(['2.*', 'ipn:two.*', 'dtn://a b/*'])(
  'the pattern %s, which nothing can match, is refused',
  (pattern) => {
    expect(() => compileEidPattern(pattern)).toThrow(EidError);
  },
);
