import { createHash } from 'node:crypto';
import { canonicalForm, describeBsp, processBsp, withoutBabs } from '@caravan/bsp';
import { decodeBundle, encodeBlock, payloadOf, unlessMalformed } from '@caravan/bundle';
import { describe, expect, test } from 'vitest';
import { capture, captureKeys, flipped, hexOf, offsetIn, verifyAll } from './rig.js';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

describe.each(['ibr-dtn', 'dtn2'])('the captures of %s', async (dialect) => {
  const crypto = await captureKeys(dialect);
  const manifest = JSON.parse(capture(dialect, 'manifest.json').toString());
  const samples = manifest.samples.filter(({ file }) => file.startsWith('bundles/'));
  const secured = samples.filter(({ security }) => security?.length > 0);
  const load = ({ file }) => decodeBundle(capture(dialect, file));
  const passes = async (bundle, as = dialect) => (await verifyAll(bundle, as, crypto)).outcome.ok;

  test('every secured capture verifies in its dialect and yields the recorded plaintext', async () => {
    expect(secured.length).toBeGreaterThan(20);
    for (const sample of secured) {
      const { checks, outcome } = await verifyAll(load(sample), dialect, crypto);
      expect(outcome, sample.file).toMatchObject({ ok: true });
      expect(sha256(payloadOf(outcome.bundle)), sample.file).toBe(sample.payloadSha256);
      expect(
        checks.map(({ kind }) => kind.toUpperCase()),
        sample.file,
      ).toEqual(sample.security.map(({ block }) => block));
      expect(new Set(checks.map(({ keyId }) => keyId)), sample.file).toEqual(
        new Set(sample.keyIds),
      );
    }
  });

  test('a capture verifies as rfc only if it needs no departure from the RFC', async () => {
    for (const sample of secured) {
      expect(await passes(load(sample), 'rfc'), sample.file).toBe(
        sample.expected.verdict === 'accept',
      );
    }
  });

  test('a capture without security, or with an emptied security block, does not verify', async () => {
    for (const sample of samples.filter((other) => !secured.includes(other))) {
      const { outcome } = await verifyAll(load(sample), dialect, crypto);
      const reason =
        sample.expected.verdict === 'reject-security' ? /^p[ic]b-malformed$/ : /^not-secured$/;
      expect(outcome.reason, sample.file).toMatch(reason);
    }
  });

  test('the canonical forms equal the recorded ones', async () => {
    let compared = 0;
    for (const sample of secured) {
      let bundle = load(sample);
      for (const { block: kind, canonicalFile } of sample.security) {
        if (canonicalFile) {
          const { index } = describeBsp(bundle).find((entry) => entry.kind === kind.toLowerCase());
          const form = canonicalForm(bundle, bundle.blocks[index], dialect);
          expect(hexOf(form), canonicalFile).toBe(hexOf(capture(dialect, canonicalFile)));
          compared++;
        }
        let turns = 1;
        const decide = () => (turns-- > 0 ? { role: 'acceptor', key: {}, dialect } : undefined);
        bundle =
          kind === 'BAB'
            ? withoutBabs(bundle)
            : (await processBsp(bundle, { decide }, crypto)).bundle;
      }
    }
    expect(compared).toBeGreaterThan(20);
  });

  test('an ESB gives back the recorded blocks', async () => {
    const samplesWithEsb = secured.filter(({ security }) =>
      security.some(({ block }) => block === 'ESB'),
    );
    expect(samplesWithEsb).not.toEqual([]);
    for (const sample of samplesWithEsb) {
      const { bundle } = (await verifyAll(load(sample), dialect, crypto)).outcome;
      const recorded = sample.security
        .filter(({ block }) => block === 'ESB')
        .flatMap((esb) => esb.decapsulated);
      const extensions = bundle.blocks.filter(({ type }) => type !== 1);
      expect(extensions.map((block) => hexOf(encodeBlock(bundle, block)))).toEqual(recorded);
    }
  });

  test('a capture fails once a byte of its payload or of a security result is flipped', async () => {
    for (const sample of secured) {
      const bytes = capture(dialect, sample.file);
      const coversPayload = sample.security.some(({ block }) => block !== 'ESB');
      for (const [index, block] of decodeBundle(bytes).blocks.entries()) {
        if (block.type === 1 ? !coversPayload : !sample.blocks[index].result?.length) continue;
        const altered = decodeBundle(
          flipped(bytes, offsetIn(bytes, block.data) + block.data.length - 1),
        );
        expect(await passes(altered), `${sample.file}, block ${index}`).toBe(false);
      }
    }
  });

  test('no flipped byte of a bundle with a BAB verifies', async () => {
    const bytes = capture(dialect, 'bundles/bab.bundle');
    for (let at = 0; at < bytes.length; at++) {
      const altered = unlessMalformed(() => decodeBundle(flipped(bytes, at)));
      if (altered) expect(await passes(altered), `byte ${at}`).toBe(false);
    }
  });
});
