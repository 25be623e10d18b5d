import dns from 'node:dns';
import { syncBuiltinESMExports } from 'node:module';
import { parseLinkUrl } from '@caravan/platform';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { waitFor } from '../harness/index.js';
import { listen } from './peer.js';
import { bundle, useRigs } from './rig.js';

const node = useRigs();
afterAll(() => (vi.restoreAllMocks(), syncBuiltinESMExports()));

it('a node starts without its peers, and resolves their names again later', async () => {
  let known = false;
  const resolve = (host) => {
    if (!known && host === 'late.invalid') throw new Error(`getaddrinfo ENOTFOUND ${host}`);
    return [{ address: '127.0.0.1', family: 4 }];
  };
  vi.spyOn(dns.promises, 'lookup').mockImplementation(async (host) => resolve(host));
  vi.spyOn(dns, 'lookup').mockImplementation((host, options, callback = options) => {
    const answer = ([first]) =>
      options.all ? callback(null, [first]) : callback(null, first.address, 4);
    Promise.resolve(host).then(resolve).then(answer, callback);
  });
  syncBuiltinESMExports();

  const sink = await listen();
  const far = await node({ id: 'ipn:3.0', listen: ['udp://127.0.0.1:0'] });
  const urls = [sink.url, far.url].map((url) => url.replace('127.0.0.1', 'late.invalid'));
  const rig = await node({ peers: urls.map((url, at) => ({ id: `ipn:${at + 2}.0`, url })) });
  await rig.enqueue(['ipn:2.1', 'ipn:3.1'].map((destination) => bundle('late', { destination })));
  await waitFor(
    'both to fail',
    () => rig.links().filter(({ detail }) => detail.includes('ENOTFOUND')).length === 2,
  );
  known = true;
  await Promise.all([sink.received(1), far.received(1)]);
  await rig.emptied();
  expect(rig.links().map(({ state }) => state)).toEqual(['up', 'up']);
});

describe('a link URL', () => {
  it('has the well-known port unless it names one, and its options in units', () => {
    expect(parseLinkUrl('ltp://[::1]?rate=1kB&lightTime=20m&engine=7', 'peer')).toMatchObject({
      ...{ scheme: 'ltp', host: '::1', port: 1113 },
      options: { rate: 1000, lightTime: 1_200_000, engine: 7 },
    });
  });

  it.each([
    ['tcp://host:1', /write it like tcpcl:/],
    ['tcpcl://host:0', /port 0/],
    ['tcpcl://host:99999', /HOST:PORT/],
    ['stcp://host:1?tls=require', /no option "tls"/],
    ['tcpcl://host:1?rate=fast', /option rate/],
    ['udp://host:1?maxBundleSize=1MB', /at most 65507/],
  ])('%s is refused with the cause', (text, cause) => {
    expect(() => parseLinkUrl(text, 'peer')).toThrow(cause);
  });
});
