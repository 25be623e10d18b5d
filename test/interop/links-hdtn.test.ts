import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { endProcess, freePort, startNode } from '../harness/index.js';
import { HDTN, SCHEMES, startHdtn } from './hdtn.js';

if (!HDTN) console.warn('CARAVAN_HDTN is not set: the links are not tried against a live HDTN');

const numberOf = (scheme) => 10 + SCHEMES.indexOf(scheme);

describe.skipIf(!HDTN)('a live HDTN', () => {
  const ports = {};
  let node;

  beforeAll(async () => {
    for (const scheme of SCHEMES) ports[scheme] = await freePort(scheme === 'ltp' ? 'udp' : 'tcp');
    const peers = SCHEMES.map((scheme) => ({
      id: `ipn:${numberOf(scheme)}.0`,
      url: `${scheme}://127.0.0.1:${ports[scheme]}`,
    }));
    const listen = SCHEMES.map((scheme) => `${scheme}://127.0.0.1:0`);
    const links = { maxRedialDelay: '500ms' };
    node = await startNode({
      args: ['--insecure'],
      settings: { id: 'ipn:1.0', listen, peers, links },
    });
  });

  it.each(SCHEMES)(
    'takes a bundle over %s, and its echo comes back the same way',
    async (scheme) => {
      const ourPort = Number(new URL(node.record.listen[SCHEMES.indexOf(scheme)]).port);
      const hdtn = await startHdtn({
        number: numberOf(scheme),
        scheme,
        port: ports[scheme],
        ourPort,
      });
      const payload = randomBytes(500_000);
      const [here, echo] = [`ipn:1.${numberOf(scheme)}`, `ipn:${numberOf(scheme)}.2047`];
      await node.cli(['send', '--from', here, '--to', echo], { input: payload });
      const answer = await node.cli(['recv', here, '--count', '1', '--timeout', '40s']);
      await endProcess(hdtn.child, 'SIGKILL');
      expect(answer.bytes.equals(payload), hdtn.log + node.up.stderr).toBe(true);
    },
  );
});
