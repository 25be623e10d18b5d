import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encodeToBytes } from '@caravan/bundle';
import { describe, expect, test } from 'vitest';
import { caravan, tempDir } from '../harness/index.js';
import { capture, capturePath, flipped, plain } from './rig.js';

const dir = tempDir();
const file = (name, content) => (writeFileSync(join(dir, name), content), join(dir, name));
const run = (line) => caravan(line.split(' '), { cwd: dir });
const [IBR, DTN2, HDTN] = ['ibr-dtn', 'dtn2', 'hdtn'].map(
  (producer) => file(`${producer}.jwks`, capture(producer, 'keys.jwks')) && `${producer}.jwks`,
);
const checksOf = ({ stdout }) =>
  JSON.parse(stdout).blocks.map(({ kind, keyId }) => `${kind} ${keyId}`);

describe('caravan verify', () => {
  file('dtn2.bundle', readFileSync(capturePath('dtn2', 'bundles/bab-pcb-over-pib-esb.bundle')));

  test('verify prints what each block protects and writes the plaintext for its owner only', async () => {
    const { status, stdout } = await run(
      `verify dtn2.bundle --key ${HDTN} --key ${DTN2} --dialect dtn2 --out plain.txt`,
    );
    expect(status).toBe(0);
    expect(stdout).toMatch(
      /BAB +verified .* the whole bundle\nPCB +decrypted .* the payload\nPIB +verified .*\nESB +decrypted/,
    );
    expect(readFileSync(join(dir, 'plain.txt'), 'utf8')).toBe(
      'Open sample (DTN2): bab-pcb-over-pib-esb.',
    );
    expect(statSync(join(dir, 'plain.txt')).mode & 0o777).toBe(0o600);
  });

  test('verify never finds a dialect by trial, and writes nothing when a block fails', async () => {
    const { status, stdout, stderr } = await run(
      `verify dtn2.bundle --key ${DTN2} --out none.txt --json`,
    );
    expect([status, JSON.parse(stdout).reason]).toEqual([1, 'bab-invalid']);
    expect(stderr).toContain('--dialect');
    expect(existsSync(join(dir, 'none.txt'))).toBe(false);
  });

  test('verify exits 1 on a changed payload, also where its CRC gives that away', async () => {
    const bytes = capture('hdtn', 'bundles/both-hop1-active-01-secured.bpv7');
    file('changed.bundle', flipped(bytes, bytes.length - 10));
    const { status, stdout } = await run(`verify changed.bundle --key ${HDTN} --json`);
    expect([status, JSON.parse(stdout).reason]).toEqual([1, 'crc-invalid']);
  });

  test('verify exits 1 without a security block, and 2 on what it cannot read', async () => {
    file('bare.bundle', capture('dtn2', 'bundles/plain-dtn.bundle'));
    file('broken.bundle', flipped(capture('dtn2', 'bundles/bab.bundle'), 0));
    const lines = [
      `bare.bundle --key ${DTN2}`,
      `broken.bundle --key ${DTN2}`,
      'bare.bundle --key missing.jwks',
    ];
    const results = await Promise.all(lines.map((line) => run(`verify ${line}`)));
    expect(results.map(({ status }) => status)).toEqual([1, 2, 2]);
  });
});

describe('caravan secure', () => {
  file('bp6.bundle', encodeToBytes(plain('bp6', 'hello', [{ type: 200 }])));

  test('secure picks fitting keys from a set without owners, and adds the BAB last', async () => {
    expect(
      (await run(`secure bp6.bundle --add bab,pib,pcb,esb --key ${IBR} --out a.bundle`)).status,
    ).toBe(0);
    expect(checksOf(await run(`verify a.bundle --key ${IBR} --json`))).toEqual([
      'bab hmac',
      'pcb bravo',
      'pib alpha',
      'esb bravo',
    ]);
  });

  test('secure takes a dialect, a gateway as source, and several recipients', async () => {
    const options =
      '--dialect ibr-dtn --source dtn://gate --recipient dtn://relay=alpha,dtn://bravo';
    expect(
      (await run(`secure bp6.bundle --add pib,pcb --key ${IBR} ${options} --out b.bundle`)).stdout,
    ).toMatch(/PIB +gate\nPCB +alpha, bravo/);
    expect(checksOf(await run(`verify b.bundle --key ${IBR} --dialect ibr-dtn --json`))).toEqual([
      'pcb alpha',
      'pib gate',
    ]);
  });

  test('a large bp7 bundle is signed before it is encrypted, and comes back intact', async () => {
    const payload = randomBytes(24 * 2 ** 20);
    file('large.bundle', encodeToBytes(plain('bp7', payload)));
    expect(
      (await run(`secure large.bundle --add bcb,bib --key ${HDTN} --out c.bundle`)).status,
    ).toBe(0);
    expect(checksOf(await run(`verify c.bundle --key ${HDTN} --json --out c.bin`))).toEqual([
      'bcb aes256',
      'bcb aes256',
      'bib hmac384',
    ]);
    expect(readFileSync(join(dir, 'c.bin')).equals(payload)).toBe(true);
  });

  test('secure names a kind that the format lacks and a key that is missing, and writes nothing', async () => {
    const [kind, key] = await Promise.all(
      ['bib', 'pib'].map((add) =>
        run(`secure bp6.bundle --add ${add} --key ${HDTN} --out d.bundle`),
      ),
    );
    expect([kind.status, key.status]).toEqual([2, 2]);
    expect(kind.stderr).toContain('choose from bab, pib, pcb, esb');
    expect(key.stderr).toContain('a PIB needs an RSA private key');
    expect(existsSync(join(dir, 'd.bundle'))).toBe(false);
  });
});
