// A live ION. CARAVAN_ION names the folder that has its bin/. ION keeps shared memory for the whole
// machine, so run this in network and IPC namespaces of its own.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { freePort, owned, startNode, tempDir, waitFor } from '../harness/index.js';

const ION = process.env.CARAVAN_ION;
if (!ION) console.warn('CARAVAN_ION is not set: the links are not tried against a live ION');

/** Our scheme, and ION's name for the protocol. ION has only TCPCL 3, to which tcpcl:// falls back. */
const PROTOCOLS = { tcpcl: 'tcp', ltp: 'ltp', stcp: 'stcp', udp: 'udp' };
const SCHEMES = Object.keys(PROTOCOLS);
const numberOf = (scheme) => 10 + SCHEMES.indexOf(scheme);

class Ion {
  cwd = tempDir();
  env = { ...process.env, PATH: `${ION}/bin:${process.env.PATH}`, ION_NODE_LIST_DIR: this.cwd };

  constructor(scheme) {
    this.number = numberOf(scheme);
    this.protocol = PROTOCOLS[scheme];
  }

  async start(here, there) {
    const { number, protocol } = this;
    const memory = [`wmKey ${66_000 + number}`, `sdrName ion${number}`, 'wmSize 50000000'];
    this.write('ionconfig', [...memory, 'configFlags 1', 'heapWords 10000000']);
    const contacts = [`1 ${number}`, `${number} 1`].map(
      (pair) => `a contact +0 +86400 ${pair} 2000000`,
    );
    const range = `a range +0 +86400 1 ${number} 1`;
    await this.admin('ionadmin', [
      `1 ${number} ionconfig`,
      's',
      'm horizon +0',
      ...contacts,
      range,
    ]);
    await this.admin('ionsecadmin', ['1']);
    if (protocol === 'ltp') {
      const span = `a span 1 100 100 1400 10000 1 'udplso ${there}'`;
      await this.admin('ltpadmin', ['1 100', span, `s 'udplsi ${here}'`]);
    }
    const [induct, outduct] = protocol === 'ltp' ? [number, 1] : [here, there];
    await this.admin('bpadmin', [
      ...['1', "a scheme ipn 'ipnfw' 'ipnadminep'", `a endpoint ipn:${number}.1 q`],
      ...[`a endpoint ipn:${number}.2 q`, `a protocol ${protocol}`],
      `a induct ${protocol} ${induct} ${protocol}cli`,
      `a outduct ${protocol} ${outduct} ${protocol === 'tcp' ? "''" : `${protocol}clo`}`,
      ...['a plan ipn:1.0', `a planduct ipn:1.0 ${protocol} ${outduct}`, 's'],
    ]);
  }

  async stop() {
    const programs = ['bpadmin', ...(this.protocol === 'ltp' ? ['ltpadmin'] : []), 'ionadmin'];
    for (const program of programs) await once(this.spawn(program, ['.']), 'exit');
  }

  /** The daemons that a program starts would hold its pipes open. */
  spawn(program, args) {
    return owned(spawn(program, args, { cwd: this.cwd, env: this.env, stdio: 'ignore' }));
  }

  async sendFile(to, bytes) {
    const name = `out-${randomBytes(4).toString('hex')}`;
    writeFileSync(join(this.cwd, name), bytes);
    const { cwd, env } = this;
    await promisify(execFile)('bpsendfile', [`ipn:${this.number}.2`, to, name], { cwd, env });
  }

  read(name) {
    return readFileSync(join(this.cwd, name));
  }

  write(name, lines) {
    writeFileSync(join(this.cwd, name), `${lines.join('\n')}\n`);
  }

  async admin(program, lines) {
    this.write(`${program}.rc`, lines);
    await once(this.spawn(program, [`${program}.rc`]), 'exit');
  }
}

describe.skipIf(!ION)('a live ION', () => {
  const addresses = {};
  const running = [];
  let node;

  beforeAll(async () => {
    for (const scheme of SCHEMES) {
      addresses[scheme] = `127.0.0.1:${await freePort(/ltp|udp/.test(scheme) ? 'udp' : 'tcp')}`;
    }
    const peers = SCHEMES.map((scheme) => ({
      id: `ipn:${numberOf(scheme)}.0`,
      url: `${scheme}://${addresses[scheme]}`,
    }));
    const listen = SCHEMES.map((scheme) => `${scheme}://127.0.0.1:0`);
    const links = { maxRedialDelay: '500ms' };
    node = await startNode({
      args: ['--insecure'],
      settings: { id: 'ipn:1.0', listen, peers, links },
    });
  });
  afterAll(() => Promise.all(running.map((ion) => ion.stop())));

  it.each(SCHEMES)('exchanges bundles over %s in both directions', async (scheme) => {
    const ion = new Ion(scheme);
    running.push(ion);
    await ion.start(addresses[scheme], new URL(node.record.listen[SCHEMES.indexOf(scheme)]).host);
    const large = randomBytes(scheme === 'udp' ? 20_000 : 400_000);

    // Over LTP, ION packs the small ones into one block.
    const here = `ipn:1.${ion.number}`;
    for (const bytes of [large, 'one', 'two']) await ion.sendFile(here, bytes);
    const got = await node.cli(['recv', here, '--count', '3', '--timeout', '40s']);
    const logs = () => ion.read('ion.log') + node.up.stderr;
    expect(
      [large, 'one', 'two'].map((bytes) => got.bytes.includes(bytes)),
      logs(),
    ).toEqual([true, true, true]);

    const receiver = ion.spawn('bprecvfile', [`ipn:${ion.number}.1`, '1']);
    await node.cli(['send', '--to', `ipn:${ion.number}.1`], { input: large });
    await waitFor('ION to deliver', () => receiver.exitCode !== null, 40_000).catch(
      () => undefined,
    );
    expect(receiver.exitCode, logs()).toBe(0);
    expect(ion.read('testfile1').equals(large)).toBe(true);
    await waitFor('the store to be empty', async () => {
      const { status, stdout } = await node.cli(['bundles', 'list', '--json']);
      return status === 0 && !stdout.includes(`ipn:${ion.number}.1`);
    });
  });
});
