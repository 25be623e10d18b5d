import {
  addEsb,
  addPcb,
  addPib,
  bspOperations,
  describeBsp,
  processBsp,
  securityDestinations,
} from '@caravan/bsp';
import { withBlocks, withPayload, withPrimary } from '@caravan/bundle';
import { DEFAULT_LIMITS } from '@caravan/protection';
import { describe, expect, test } from 'vitest';
import {
  captureKeys,
  node,
  overTheWire,
  plain,
  resultsOf,
  secrets,
  sent,
  textOf,
  typesOf,
  verifyAll,
} from './rig.js';

const crypto = await captureKeys('ibr-dtn');
const GATE = 'dtn://gate';
const sign = (bundle, name = 'alpha', more = {}) =>
  sent(addPib(bundle, { source: `dtn://${name}`, key: { name }, ...more }, crypto));
const to = (...names) => ({
  recipients: names.map((name) => ({ destination: `dtn://${name}`, key: { name } })),
});
const encrypt = (bundle, ...names) => sent(addPcb(bundle, to(...names), crypto));
const tampered = (bundle) => overTheWire(withPayload(bundle, Buffer.from('jello')));

describe('the block stack', () => {
  test('a relay leaves alone what is not addressed to it', async () => {
    const secured = await encrypt(await sign(plain()), 'bravo');
    const outcome = await processBsp(secured, node('gate'), crypto);
    expect(outcome.bundle).toBe(secured);
    expect(outcome.checks).toEqual([]);
  });

  test('a waypoint verifies a PIB over ciphertext, keeps it, and refuses a forgery', async () => {
    const secured = await sign(await encrypt(plain(), 'bravo'));
    const waypoint = node('gate', { transit: true });
    const outcome = await processBsp(secured, waypoint, crypto);
    expect(resultsOf(outcome)).toEqual(['pib verified']);
    expect(outcome.bundle).toBe(secured);
    expect((await processBsp(tampered(secured), waypoint, crypto)).reason).toBe('pib-invalid');
  });

  test('a waypoint without the key of a PIB lets it pass', async () => {
    const outcome = await processBsp(
      await sign(plain()),
      node('gate', { transit: true }),
      secrets({}),
    );
    expect([outcome.ok, ...resultsOf(outcome)]).toEqual([true, 'pib skipped']);
  });

  test('a gateway removes its own layer of super-encryption and no other', async () => {
    const inner = await encrypt(await sign(plain()), 'bravo');
    const outer = await encrypt(inner, 'gate');
    expect(bspOperations(outer).map(({ destination }) => destination)).toEqual([GATE]);
    expect(securityDestinations(outer)).toEqual([GATE]);
    const passed = await sent(processBsp(outer, node('gate'), crypto));
    expect(passed.blocks.map(({ data }) => data)).toEqual(inner.blocks.map(({ data }) => data));
    expect(textOf(await sent(processBsp(passed, node('bravo'), crypto)))).toBe('hello');
  });

  test('any one recipient of a payload decrypts it and removes the PCBs of all', async () => {
    const secured = await encrypt(await sign(plain()), 'gate', 'bravo');
    expect(typesOf(secured)).toEqual([4, 4, 4, 1]);
    const atGate = await sent(processBsp(secured, node('gate'), crypto));
    expect([textOf(atGate), typesOf(atGate)]).toEqual(['hello', [3, 1]]);
    expect(resultsOf(await processBsp(secured, node('bravo'), crypto))).toEqual([
      'pcb decrypted',
      'pib verified',
    ]);
  });

  test('a later PIB covers the signature of an earlier one', async () => {
    const twice = await sign(await sign(plain()), 'gate');
    const { checks } = await processBsp(twice, node('bravo'), crypto);
    expect(checks.map(({ keyId }) => keyId)).toEqual(['gate', 'alpha']);
    const [outer, , payload] = twice.blocks;
    expect(
      (await processBsp(withBlocks(twice, [outer, payload]), node('bravo'), crypto)).reason,
    ).toBe('pib-invalid');
  });

  test('of parallel PIBs one that verifies is enough, if policy says so', async () => {
    const twice = await sign(await sign(plain()), 'gate', { source: 'dtn://unknown' });
    const lenient = node('bravo', { decision: { onFailure: 'unless-another' } });
    const outcome = await processBsp(twice, lenient, crypto);
    expect([...resultsOf(outcome), typesOf(outcome.bundle)]).toEqual([
      'pib failed',
      'pib verified',
      [1],
    ]);
    expect((await processBsp(tampered(twice), lenient, crypto)).ok).toBe(false);
    expect((await processBsp(twice, node('bravo'), crypto)).reason).toBe('pib-untrusted');
  });

  test('a PIB that stands after the payload still has to cover it', async () => {
    const signed = await sign(plain());
    const moved = withBlocks(signed, tampered(signed).blocks.toReversed());
    expect((await processBsp(overTheWire(moved), node('bravo'), crypto)).reason).toBe(
      'pib-invalid',
    );
  });

  test('a payload that does not decrypt refuses the bundle whatever policy says', async () => {
    const lenient = node('bravo', { decision: { onFailure: 'continue' } });
    expect(
      (await processBsp(tampered(await encrypt(plain(), 'bravo')), lenient, crypto)).reason,
    ).toBe('pcb-invalid');
  });

  test('a correlated PCB without its first block is refused', async () => {
    const secured = await encrypt(await sign(plain()), 'bravo');
    const headless = withBlocks(secured, secured.blocks.slice(1));
    expect((await processBsp(headless, node('bravo'), crypto)).reason).toBe('pcb-malformed');
  });

  test('an encapsulated block takes its EID list from the block that replaced it', async () => {
    const signed = await sign(plain(), 'gate');
    const secured = await encrypt(signed, 'bravo');
    expect(secured.blocks[1].eidReferences).toEqual([GATE]);
    const rewritten = overTheWire(
      withPrimary(secured, {
        custodian: 'dtn://new-custodian',
        dictionary: Buffer.from('moved\0'),
      }),
    );
    const { checks } = await processBsp(rewritten, node('bravo'), crypto);
    expect(checks[1]).toMatchObject({ kind: 'pib', result: 'verified', source: GATE });
  });

  test('a compressed primary block takes a security destination', async () => {
    const ipn = plain('bp6', 'hello', [], { source: 'ipn:1.1', destination: 'ipn:2.1' });
    const signed = await sent(addPib(ipn, { key: { name: 'alpha' } }, crypto));
    const secured = await sent(
      addPcb(signed, { recipients: [{ destination: 'ipn:3.0', key: { name: 'gate' } }] }, crypto),
    );
    expect(securityDestinations(secured)).toEqual(['ipn:3.0']);
    expect(resultsOf(await verifyAll(secured, 'rfc', crypto))).toEqual([
      'pcb decrypted',
      'pib verified',
    ]);
  });
});

describe('security paths', () => {
  const forGate = () => sign(plain(), 'alpha', { destination: GATE });
  const ends = (destination, more = {}) => ({ key: { name: 'gate' }, destination, ...more });

  test('a block that would end beyond an earlier one is refused', async () => {
    const inner = await forGate();
    expect((await addPib(inner, ends(undefined), crypto)).reason).toBe('security-path-overlap');
    expect((await addPcb(inner, to('bravo'), crypto)).reason).toBe('security-path-overlap');
    const precedes = (first, second) => first === GATE && second === 'dtn://far';
    expect((await addPib(inner, ends('dtn://far', { precedes }), crypto)).reason).toBe(
      'security-path-overlap',
    );
    const nested = await sent(addPib(inner, ends('dtn://near', { precedes }), crypto));
    expect(securityDestinations(nested)).toEqual(['dtn://near', GATE]);
  });

  test('a PIB under one for a later node is verified and stays', async () => {
    const overlapping = await sign(await forGate(), 'alpha', { destination: 'dtn://far' });
    const outcome = await processBsp(overlapping, node('gate'), crypto);
    expect(resultsOf(outcome)).toEqual(['pib verified']);
    expect(resultsOf(await processBsp(outcome.bundle, node('far'), crypto))).toEqual([
      'pib verified',
    ]);
  });

  test('a gateway refuses to decrypt under a PIB that the destination has yet to verify', async () => {
    const inner = await encrypt(plain(), 'gate');
    const [pib] = (await sign(plain())).blocks;
    const overlapping = overTheWire(withBlocks(inner, [pib, ...inner.blocks]));
    expect((await processBsp(overlapping, node('gate'), crypto)).reason).toBe(
      'security-path-overlap',
    );
  });

  test('the destination takes a bundle whose PIB was for another node', async () => {
    const outcome = await processBsp(
      await sign(await encrypt(plain(), 'bravo'), 'alpha', { destination: GATE }),
      node('bravo'),
      crypto,
    );
    expect([textOf(outcome.bundle), ...resultsOf(outcome)]).toEqual(['hello', 'pcb decrypted']);
  });
});

describe('ESB-RSA-AES128-EXT', () => {
  const recipient = { destination: GATE, key: { name: 'gate' } };
  const extended = () =>
    plain('bp6', 'hello', [
      { type: 200, flags: 0x40, eidReferences: ['dtn://cited/x'] },
      { type: 5, data: Buffer.from('dtn\0//alpha\0') },
      { type: 201 },
    ]);

  test('related ESBs share one key, keep their places, and spare the blocks that relays read', async () => {
    const secured = await sent(addEsb(extended(), { recipient, showTypes: true }, crypto));
    expect(typesOf(secured)).toEqual([9, 5, 9, 1]);
    expect(secured.blocks[0].eidReferences).toEqual([GATE, 'dtn://cited/x']);
    expect(describeBsp(secured)[1].parameters.map(({ name }) => name)).toEqual([
      'correlator',
      'IV',
      'block type',
    ]);
    const opened = await sent(processBsp(secured, node('gate'), crypto));
    expect(typesOf(opened)).toEqual([200, 5, 201, 1]);
    expect(opened.blocks[0].eidReferences).toEqual(['dtn://cited/x']);
  });

  test('an ESB is outside the stack, so opening it leaves a PIB valid', async () => {
    const secured = await sign(await sent(addEsb(extended(), { recipient }, crypto)));
    const passed = await sent(processBsp(secured, node('gate'), crypto));
    expect(resultsOf(await processBsp(passed, node('bravo'), crypto))).toEqual(['pib verified']);
  });

  test('an ESB that does not decrypt costs the bundle, itself or nothing, as policy says', async () => {
    const secured = await sent(addEsb(extended(), { recipient, blockTypes: [201] }, crypto));
    const under = (onFailure) =>
      processBsp(
        secured,
        node('gate', { decision: { key: { name: 'bravo' }, onFailure } }),
        crypto,
      );
    expect((await under('refuse')).ok).toBe(false);
    expect(typesOf((await under('drop-target')).bundle)).toEqual([200, 5, 1]);
    expect((await under('continue')).bundle).toBe(secured);
  });

  test('an ESB cannot hide the payload, a PIB or a PCB', async () => {
    for (const type of [1, 3, 4]) {
      expect((await addEsb(plain(), { recipient, blockTypes: [type] }, crypto)).reason).toBe(
        'security-conflict',
      );
    }
  });
});

describe('limits', () => {
  const limited = (limits) => node('bravo', { limits: { ...DEFAULT_LIMITS, ...limits } });

  test('a payload under more layers of encryption than the limit is refused', async () => {
    let bundle = plain();
    for (let layer = 0; layer < DEFAULT_LIMITS.layers; layer++)
      bundle = await encrypt(bundle, 'bravo');
    expect(textOf(await sent(processBsp(bundle, node('bravo'), crypto)))).toBe('hello');
    expect((await processBsp(await encrypt(bundle, 'bravo'), node('bravo'), crypto)).reason).toBe(
      'security-limit',
    );
  });

  test('a bundle gets no more RSA operations than the limit', async () => {
    const outcome = await processBsp(
      await sign(await sign(await sign(plain()))),
      limited({ rsaOperations: 2 }),
      crypto,
    );
    expect([outcome.reason, outcome.checks.length]).toEqual(['security-limit', 2]);
  });

  test('too many security blocks are refused before any is checked', async () => {
    const outcome = await processBsp(
      await sign(await sign(plain())),
      limited({ securityBlocks: 1 }),
      crypto,
    );
    expect(outcome).toMatchObject({ reason: 'security-limit', checks: [] });
  });
});
