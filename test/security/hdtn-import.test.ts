import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkPolicies, importHdtnPolicy, Policy } from '@caravan/policy';
import { describe, expect, test } from 'vitest';
import { CORPUS } from '../harness/index.js';
import { newBundle, nodeWith, passes, textOf, typesOf, wireOf } from './rig.js';

const FOLDER = join(CORPUS, 'hdtn/config_files/bpsec');
const imported = (path) => importHdtnPolicy(readFileSync(path, 'utf8'), path);

test("a file that is not HDTN's is named with its line", () => {
  expect(() =>
    importHdtnPolicy('{\n"policyRules": [\n{"securityRole": "judge"}]}', 'x.json'),
  ).toThrow(/x.json:3: .*securityRole/);
});

describe.skipIf(!existsSync(FOLDER))(`HDTN's policies (skipped without ${FOLDER})`, () => {
  test('every one converts to a policy that checks clean', () => {
    const files = readdirSync(FOLDER);
    expect(files.length).toBeGreaterThan(0);
    for (const file of files) {
      const { text, keys } = imported(join(FOLDER, file));
      expect(
        checkPolicies(
          [new Policy(file, text)],
          keys.map(({ name }) => name),
        ),
        file,
      ).toEqual([]);
    }
  });

  test('the converted source, relay and sink protect a bundle as the originals say', async () => {
    const nodeFor = (number) => {
      const { text, keys } = imported(join(FOLDER, `ipn${number}.1_con_plus_int.json`));
      const secrets = Object.fromEntries(keys.map(({ name }) => [name, Buffer.alloc(32, name)]));
      return nodeWith(`ipn:${number}.0`, { policy: text, secrets });
    };
    const [source, relay, sink] = [1, 10, 2].map(nodeFor);
    const plain = newBundle('bp7', 'ipn:1.1', 'ipn:2.1');
    const first = await source.sealed(passes(await source.submit(plain)).bundle, relay.id);
    const second = await relay.sealed(passes(await relay.admit(first, source.id)).bundle, sink.id);
    expect(typesOf(second).sort()).toEqual([1, 11, 12, 12]);
    expect(wireOf(second).includes('telemetry')).toBe(false);
    const delivered = passes(await sink.admit(second, relay.id));
    expect(textOf(delivered.bundle)).toBe('telemetry');
    expect(delivered.assurance).toMatchObject({ signers: ['ipn:10.0'], encrypted: true });
    expect((await sink.admit(first, relay.id)).ok).toBe(false);
    expect((await sink.admit(plain, relay.id)).ok).toBe(false);
  });

  test('what cannot be carried over is named', () => {
    const { losses } = imported(join(CORPUS, 'hdtn/common/config/test/bpsec_test.json'));
    const messages = losses.map(({ message }) => message).join('\n');
    expect(messages).toMatch(/aesVariant 384 is not known/);
    expect(messages).toMatch(/removeSecurityOperation on sopCorruptedAtAcceptor/);
    expect(losses.every(({ line }) => line > 0)).toBe(true);
  });
});
