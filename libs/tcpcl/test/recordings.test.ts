import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { decodeBundle } from '@caravan/bundle';
import { describe, expect, it } from 'vitest';
import { MessageReader, type Message } from '../src/index.js';
import { Endpoint } from './endpoint.js';

const CAPTURES = fileURLToPath(new URL('../../../test/fixtures/captures/', import.meta.url));
const read = (file: string) => readFileSync(CAPTURES + file);

const streams = ['hdtn', 'ion'].flatMap((peer) =>
  (JSON.parse(read(`${peer}/manifest.json`).toString()) as { file: string; bundles?: string[] }[])
    .filter(({ file }) => file.startsWith('streams/'))
    .map(({ file, bundles = [] }) => ({
      file: `${peer}/${file}`,
      bundles: bundles.map((bundle) => read(`${peer}/${bundle}`)),
    })),
);
const olderStreams = ['ibr-dtn', 'dtn2'].flatMap((peer) =>
  readdirSync(`${CAPTURES}${peer}/tcpcl`).map((file) => `${peer}/tcpcl/${file}`),
);

function endpointFor(file: string): Endpoint {
  if (file.endsWith('.stcp')) return new Endpoint({ stcp: {} });
  const fromListener = /passive|from-listener/.test(file);
  return new Endpoint({ dial: fromListener ? (file.endsWith('v4') ? 4 : 3) : undefined });
}

function acksIn(bytes: Uint8Array): Message[] {
  const acks: Message[] = [];
  const message = (each: Message) => void (each.type === 'ack' && acks.push(each));
  new MessageReader({ message, data: () => undefined }).push(bytes);
  return acks;
}

/** The other direction is not replayed, so its acknowledgements answer nothing that was sent. */
describe('recorded streams', () => {
  it.each(streams)(
    '$file gives the bundles of its manifest, however it is cut',
    ({ file, bundles }) => {
      for (const pieceBytes of [Infinity, 1, 7, 100]) {
        const end = endpointFor(file).receive(read(file), pieceBytes);
        expect(end.bundles).toEqual(bundles);
        expect(end.closure?.fault ?? false).toBe(false);
      }
    },
  );

  it.each(olderStreams)('%s is read to its end, and its bundles parse', (file) => {
    const end = endpointFor(file).receive(read(file), 13);
    expect(end.terms?.nodeId).toMatch(/^(dtn|ipn):/);
    expect(end.closure?.fault ?? false).toBe(false);
    if (file.includes('conn0-from-initiator')) expect(end.bundles.length).toBeGreaterThan(0);
    for (const bundle of end.bundles) expect(decodeBundle(bundle).format).toBe('bp6');
  });

  const answered = streams.filter(({ file }) => /active\.tcpcl/.test(file));
  it.each(answered)('$file is acknowledged as the real peer acknowledged it', ({ file }) => {
    const end = new Endpoint().receive(read(file));
    expect(acksIn(end.output())).toEqual(acksIn(read(file.replace('active', 'passive'))));
  });

  it("takes HDTN's reconnection delay of 0 as none, not as never", () => {
    const end = new Endpoint().receive(read('hdtn/streams/v6-custody-hop1-active.tcpclv3'));
    expect(end.closure).toMatchObject({ fault: false, reconnectMs: 0 });
  });
});
