import {
  blocksOfKind,
  type Bundle,
  decodeBundle,
  payloadOf,
  unlessMalformed,
} from '@caravan/bundle';
import { describeBundle } from '@caravan/inspect';
import { expect, test } from 'vitest';
import { type Verdict, verifyAll } from '../../cli/src/verify/verdict.js';
import { flipBit } from './mutate.js';
import { repairPrimaryCrc } from './mutate-bundle.js';
import { Random } from './random.js';
import { bytesOf, type Secured, securedSamples } from './samples.js';
import { faultIn, SCALE, SEED } from './target.js';

const FLIPS_PER_SAMPLE = 12;
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const kindsOf = ({ checks }: Verdict) => checks.map(({ kind }) => kind);

/**
 * The fields that the checks of the genuine sample protect, as they are in `received` and, for
 * plaintext, in `opened`. It is taken from the specifications and not from our canonical forms.
 */
function protectedFields(sample: Secured, genuine: Verdict, received: Bundle, opened: Bundle) {
  const kinds = kindsOf(genuine);
  const has = (...wanted) => wanted.some((kind) => kinds.includes(kind));
  const { destination, source, reportTo, creationTime, sequence, lifetime } = received.primary;
  const description = describeBundle(received);
  const coversPrimary = has('bab', 'pib') || genuine.checks.some((check) => check.coversPrimary);
  const isStrict = has('bab') && sample.dialect === 'rfc';
  return {
    payload: has('bab', 'pib', 'pcb', 'bib', 'bcb') && hex(payloadOf(opened)),
    primary: coversPrimary && [destination, source, reportTo, creationTime, sequence, lifetime],
    // IBR-DTN's form of the flags says only whether any is set.
    requests:
      coversPrimary &&
      sample.dialect !== 'ibr-dtn' &&
      description.flagNames.filter((name) =>
        /^(admin|do-not|custody|singleton|report-)/.test(name),
      ),
    hidden:
      has('esb') &&
      opened.blocks.filter(({ type }) => type !== 1).map(({ type, data }) => [type, hex(data)]),
    macs: description.blocks
      .filter(({ kind }) => ['bab', 'bib', 'bcb'].includes(kind))
      .map(({ security }) => security?.results.map(({ value }) => value)),
    everyByte: isStrict && hex(bytesOf(received)),
  };
}

/** Bits from all over the bundle, and as many again from its primary block and its payload. */
function bitsToFlip(bundle: Bundle, random: Random): Set<number> {
  const { length, blocks } = describeBundle(bundle);
  const payload = blocks.find(({ kind }) => kind === 'payload')!;
  const bytes = [
    () => random.below(length),
    () => random.below(length),
    () => random.below(blocks[0]!.offset),
    () => payload.offset + random.below(payload.length),
  ];
  const count = FLIPS_PER_SAMPLE * SCALE;
  return new Set(Array.from({ length: count }, (_, at) => bytes[at % 4]!() * 8 + random.below(8)));
}

test('no changed bit in a protected field verifies', { timeout: 120_000 * SCALE }, async () => {
  const faults: Error[] = [];
  const counts = { samples: 0, flips: 0, harmless: 0 };
  for (const sample of await securedSamples()) {
    const bytes = bytesOf(sample.bundle);
    const bundle = decodeBundle(bytes);
    const verify = (received) => verifyAll(received, sample.dialect, sample.crypto);
    const genuine = await verify(bundle);
    if (!genuine.outcome.ok) {
      // The manifests have these down as ones to refuse.
      expect(sample.name).toMatch(/-then-fragmented-|^ion\//);
      continue;
    }
    counts.samples++;
    const expected = protectedFields(sample, genuine, bundle, genuine.outcome.bundle);
    for (const bit of bitsToFlip(bundle, new Random(SEED, sample.name))) {
      const changed = repairPrimaryCrc(flipBit(bytes, bit), bundle);
      const received = unlessMalformed(() => decodeBundle(changed));
      counts.flips++;
      try {
        const verdict = received && (await verify(received));
        // A block whose type was changed is no longer checked. Missing protection is policy's to refuse.
        if (!verdict?.outcome.ok || kindsOf(verdict).join() !== kindsOf(genuine).join()) continue;
        if (blocksOfKind(received!, 'esb').length < blocksOfKind(bundle, 'esb').length) continue;
        counts.harmless++;
        expect(protectedFields(sample, genuine, received!, verdict.outcome.bundle)).toEqual(
          expected,
        );
      } catch (error) {
        faults.push(faultIn(`${sample.name}, bit ${bit & 7} of byte ${bit >> 3}`, changed, error));
        break;
      }
    }
  }
  if (SCALE > 1)
    console.log(
      `${counts.flips} flips in ${counts.samples} bundles, ${counts.harmless} of them outside what is protected`,
    );
  if (faults.length > 0) throw new AggregateError(faults, `${faults.length} bundles show a fault`);
  expect(counts.samples).toBeGreaterThan(70);
});
