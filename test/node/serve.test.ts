import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { X509Certificate } from 'node:crypto';
import { parseYaml } from '@caravan/documents';
import { checkConfig, checkPort } from '@caravan/platform';
import { describe, expect, it } from 'vitest';
import { ensureCredentials } from '../../cli/src/credentials/ensure.js';
import { CliProcess, freePort, startNats, tempDir, waitFor } from '../harness/index.js';

describe('caravan serve', () => {
  it('is alive throughout, ready only while it has the bus, and ends well on SIGTERM', async () => {
    const nats = await startNats();
    await nats.stop();
    const file = join(tempDir(), 'node.yaml');
    writeFileSync(file, `id: ipn:1.0\nbus:\n  servers: [${nats.url}]\n`);
    const health = `127.0.0.1:${await freePort()}`;
    const service = new CliProcess(['serve', 'routing', '--health', health], {
      env: { CARAVAN_CONFIG: file },
    });
    const status = async (path: string) => (await fetch(`http://${health}${path}`)).status;

    await waitFor('liveness', async () => (await status('/livez')) === 200);
    expect(await status('/readyz')).toBe(503);
    await nats.start();
    await waitFor('readiness', async () => (await status('/readyz')) === 200);
    await nats.stop();
    await waitFor('the loss to show', async () => (await status('/readyz')) === 503);
    expect(await status('/livez')).toBe(200);
    await nats.start();
    await waitFor('readiness again', async () => (await status('/readyz')) === 200);
    expect((await service.stop('SIGTERM')).status).toBe(0);
  });

  it('runs only the kinds of link that --links names', async () => {
    const [tcp, udp] = [await freePort(), await freePort('udp')];
    const file = join(tempDir(), 'node.yaml');
    const listen = [`tcpcl://127.0.0.1:${tcp}`, `ltp://127.0.0.1:${udp}`];
    const bus = { servers: [(await startNats()).url] };
    writeFileSync(file, JSON.stringify({ id: 'ipn:1.0', bus, listen }));
    const service = new CliProcess(['serve', 'cla', '--config', file, '--links', 'ltp']);
    await waitFor('its start', () => service.stderr.includes('is ready'));
    await expect(checkPort('udp', { host: '127.0.0.1', port: udp })).rejects.toThrow();
    await checkPort('tcp', { host: '127.0.0.1', port: tcp });
    await service.stop('SIGKILL');
  });
});

describe('credentials', () => {
  it('are made once, and only what is damaged or short of a name is made again', async () => {
    const folder = tempDir();
    const configWith = (text: string) => checkConfig(parseYaml(`id: ipn:1.0\n${text}`, ''), folder);
    const config = configWith('');
    const first = await ensureCredentials(config);
    expect(first.issued).toHaveLength(8);
    expect(await ensureCredentials(config)).toEqual({ accounts: first.accounts, issued: [] });

    const file = (name: string) => join(config.credentials, name);
    writeFileSync(file('cla/cert.pem'), '');
    const next = await ensureCredentials(configWith('keys: { address: "hsm.example:4551" }'));
    expect(next).toEqual({ accounts: first.accounts, issued: ['cla', 'keys'] });
    const certificate = new X509Certificate(readFileSync(file('keys/cert.pem')));
    expect(certificate.checkHost('hsm.example')).toBe('hsm.example');
    expect(certificate.checkIssued(new X509Certificate(readFileSync(file('cla/ca.pem'))))).toBe(
      true,
    );

    expect(first.accounts).not.toContain(readFileSync(file('cla/bus.nk'), 'utf8'));
    for (const secret of ['authority/key.pem', 'keys/key.pem', 'cla/bus.nk']) {
      expect(statSync(file(secret)).mode & 0o777).toBe(0o600);
    }
  });
});
