import { expect, test } from 'vitest';
import { AdmitRequest, encodeMessage } from '../src/index.js';

test('a message keeps its bytes when the writer is used again, also after a failure', () => {
  const request = (head: string) => AdmitRequest.create({ bundles: [{ head: Buffer.from(head) }] });
  const first = encodeMessage(AdmitRequest, request('first'));
  expect(() => encodeMessage(AdmitRequest, { ...request(''), bundles: [{}] })).toThrow();
  const second = encodeMessage(AdmitRequest, request('second'));
  expect(first).toEqual(Buffer.from(AdmitRequest.encode(request('first')).finish()));
  expect(second).toEqual(Buffer.from(AdmitRequest.encode(request('second')).finish()));
});
