import { addEsb, addPcb, addPib, processBsp } from '@caravan/bsp';
import { fragmentAt, payloadOf, reassemble, withPayload } from '@caravan/bundle';
import { coversPayload } from '@caravan/protection';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { captureKeys, node, overTheWire, plain, resultsOf, sent, textOf, typesOf } from './rig.js';

const crypto = await captureKeys('ibr-dtn');
const TEXT = 'The quick brown fox jumps over the lazy dog, twice over and then some more.';

const STEPS = {
  pib: (bundle, more) => addPib(bundle, { key: { name: 'alpha' }, ...more }, crypto),
  pcb: (bundle, more) =>
    addPcb(bundle, { recipients: [{ key: { name: 'bravo' } }], ...more }, crypto),
};

async function secure(bundle, kinds, more = {}) {
  for (const kind of kinds) bundle = await sent(STEPS[kind](bundle, more));
  return bundle;
}

function halves(bundle) {
  const { length } = payloadOf(bundle);
  const cut = Math.floor(length / 2);
  return [fragmentAt(bundle, 0, cut), fragmentAt(bundle, cut, length - cut)].map(overTheWire);
}

const join = (parts, others = []) =>
  overTheWire(reassemble([...parts, ...others], Buffer.concat(parts.map(payloadOf))));

test('a bundle that was secured and then fragmented waits for the whole payload', async () => {
  const parts = halves(await secure(plain('bp6', TEXT), ['pib', 'pcb']));
  expect(parts.map(typesOf)).toEqual([
    [4, 4, 1],
    [4, 1],
  ]);
  for (const part of parts) {
    expect(await processBsp(part, node('bravo'), crypto)).toEqual({
      ok: true,
      bundle: part,
      checks: [],
      awaits: { offset: 0, length: TEXT.length },
    });
  }
  expect(resultsOf(await processBsp(join(parts), node('bravo'), crypto))).toEqual([
    'pcb decrypted',
    'pib verified',
  ]);
});

test('a waypoint skips a PIB whose payload it has only a part of', async () => {
  const [first] = halves(await secure(plain('bp6', TEXT), ['pib']));
  const outcome = await processBsp(first, node('gate', { transit: true }), crypto);
  expect([outcome.awaits, ...resultsOf(outcome)]).toEqual([undefined, 'pib skipped']);
});

describe.each(['rfc', 'ibr-dtn', 'dtn2'])('in the %s dialect', (dialect) => {
  const bravo = () => node('bravo', { decision: { dialect } });

  test('security on a fragment names its range and is accepted on that fragment', async () => {
    const secured = await secure(halves(plain('bp6', TEXT))[1], ['pib', 'pcb'], { dialect });
    const outcome = await processBsp(secured, bravo(), crypto);
    expect(outcome.checks.map(({ range }) => range)).toEqual(
      Array(2).fill({ offset: 37, length: 38 }),
    );
    expect(textOf(outcome.bundle)).toBe(TEXT.slice(37));
  });

  test('a secured fragment that is fragmented again waits for its own range only', async () => {
    const parts = halves(await secure(halves(plain('bp6', TEXT))[1], ['pib', 'pcb'], { dialect }));
    for (const part of parts)
      expect((await processBsp(part, bravo(), crypto)).awaits).toEqual({ offset: 37, length: 38 });
    expect(textOf(await sent(processBsp(join(parts), bravo(), crypto)))).toBe(TEXT.slice(37));
  });

  test('a PIB of the whole bundle in its first fragment waits for the rest', async () => {
    const [first] = halves(await secure(plain('bp6', TEXT), ['pib'], { dialect }));
    expect((await processBsp(first, bravo(), crypto)).awaits).toEqual({
      offset: 0,
      length: TEXT.length,
    });
  });
});

test('the PIB of one fragment does not vouch for the rest of the payload', async () => {
  const [first, second] = halves(plain('bp6', TEXT));
  const signed = await secure(first, ['pib']);
  const partly = await processBsp(join([signed, second]), node('bravo'), crypto);
  expect([resultsOf(partly), coversPayload(partly.bundle, partly.checks)]).toEqual([
    ['pib verified'],
    false,
  ]);
  const wholly = await processBsp(
    join([signed, await secure(second, ['pib'])]),
    node('bravo'),
    crypto,
  );
  expect(coversPayload(wholly.bundle, wholly.checks)).toBe(true);
});

test('a fragment that was sent twice, and encrypted anew each time, still decrypts', async () => {
  const [first, second] = halves(plain('bp6', TEXT));
  const copies = [await secure(second, ['pib', 'pcb']), await secure(second, ['pib', 'pcb'])];
  for (const [kept, other] of [copies, copies.toReversed()]) {
    const joined = overTheWire(
      reassemble([first, ...copies], Buffer.concat([first, kept].map(payloadOf))),
    );
    const opened = await sent(processBsp(joined, node('bravo'), crypto));
    expect([textOf(opened), typesOf(opened)]).toEqual([TEXT, [1]]);
    const spoiled = withPayload(
      joined,
      Buffer.concat([payloadOf(first), Buffer.alloc(payloadOf(other).length)]),
    );
    expect((await processBsp(spoiled, node('bravo'), crypto)).reason).toBe('pcb-invalid');
  }
});

test('an ESB over a replicated block can be opened in every fragment', async () => {
  const extended = plain('bp6', TEXT, [{ type: 200 }, { type: 201, flags: 1 }]);
  const parts = halves(
    await sent(addEsb(extended, { recipient: { key: { name: 'bravo' } } }, crypto)),
  );
  const opened = await Promise.all(
    parts.map((part) => sent(processBsp(part, node('bravo'), crypto))),
  );
  expect(opened.map(typesOf)).toEqual([
    [200, 201, 1],
    [201, 1],
  ]);
});

test('a CH is not added to a fragment, and a PSH on one survives reassembly', async () => {
  const parts = halves(plain('bp4', TEXT));
  expect((await STEPS.pcb(parts[1])).reason).toBe('security-on-fragment');
  const joined = join([parts[0], await secure(parts[1], ['pib'])]);
  expect(resultsOf(await processBsp(joined, node('bravo'), crypto))).toEqual(['pib verified']);
});

test('any nesting of securing and fragmenting is undone after reassembly', async () => {
  const kinds = fc.array(fc.constantFrom('pib', 'pcb'), { maxLength: 2 });
  const treeOf = (depth) =>
    fc.record({
      kinds,
      parts:
        depth === 0
          ? fc.constant(null)
          : fc.option(fc.tuple(treeOf(depth - 1), treeOf(depth - 1)), { freq: 3 }),
    });
  const countOf = (tree) =>
    tree.kinds.length + (tree.parts ?? []).reduce((sum, part) => sum + countOf(part), 0);
  async function travel(bundle, tree) {
    const secured = await secure(bundle, tree.kinds);
    if (!tree.parts) return [secured];
    const [first, second] = halves(secured);
    return [...(await travel(first, tree.parts[0])), ...(await travel(second, tree.parts[1]))];
  }
  await fc.assert(
    fc.asyncProperty(fc.constantFrom('bp6', 'bp7-draft00'), treeOf(2), async (format, tree) => {
      const outcome = await processBsp(
        join(await travel(plain(format, TEXT), tree)),
        node('bravo'),
        crypto,
      );
      expect(outcome.detail).toBeUndefined();
      expect([textOf(outcome.bundle), typesOf(outcome.bundle), outcome.checks.length]).toEqual([
        TEXT,
        [1],
        countOf(tree),
      ]);
    }),
    { seed: 6257, numRuns: Number(process.env.CARAVAN_RUNS ?? 40) },
  );
});
