import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  addBcb,
  addBib,
  bpsecOperations,
  decodeAsb,
  describeBpsec,
  processBpsec,
} from '@caravan/bpsec';
import { CborWriter, decodeBundle, encodeBlock, encodeToBytes } from '@caravan/bundle';
import { describe, expect, test } from 'vitest';
import { CORPUS } from '../harness/index.js';
import { IV, KEYS } from './rfc9173-examples.js';
import { hex, hexOf, resultsOf, secrets, sent, typesOf, verifyAll } from './rig.js';

const isPresent = existsSync(join(CORPUS, 'bsl/vectors.json'));
if (!isPresent) console.warn(`no test vectors of BSL and Hardy in ${CORPUS}: set CARAVAN_CORPUS`);
const read = (path) =>
  isPresent ? JSON.parse(readFileSync(join(CORPUS, path), 'utf8')) : undefined;

const crypto = secrets(KEYS, { random: (length) => (length === IV.length ? IV : KEYS.aes128) });
const ADD = { bib: addBib, bcb: addBcb };
/** RFC 9171 gives the order of extension blocks no meaning. */
const blocksOf = (bundle) => bundle.blocks.map((block) => hexOf(encodeBlock(bundle, block))).sort();

/** As much of CBOR's diagnostic notation as BSL's cases use. */
function fromDiagnostic(text) {
  const tokens = text.match(/\[_|<<|>>|[[\]]|h'[0-9a-f]*'|\d+/gi);
  const until = (end) => {
    const items = [];
    while (tokens[0] !== end) items.push(item());
    tokens.shift();
    return items;
  };
  function item() {
    const token = tokens.shift();
    const writer = new CborWriter();
    if (token === '[_') return Buffer.concat([Buffer.of(0x9f), ...until(']'), Buffer.of(0xff)]);
    if (token === '<<') return writer.bytes(Buffer.concat(until('>>'))).finish();
    if (token !== '[')
      return (
        token[0] === 'h' ? writer.bytes(hex(token.slice(2, -1))) : writer.uint(Number(token))
      ).finish();
    const items = until(']');
    return writer.array(items.length).raw(Buffer.concat(items)).finish();
  }
  return item();
}

describe.skipIf(!isPresent)('the cases of BSL for the default contexts', () => {
  const ROLES = ['source', 'verifier', 'acceptor'];
  const ACTIONS = ['continue', 'drop-target', 'refuse'];

  /** BSL's policy is a list of bit masks, or a JSON file. */
  function rulesOf(policy) {
    if (policy.startsWith('0x')) {
      return policy
        .split(',')
        .map(Number)
        .filter((bits) => !(bits & 0x200))
        .map((bits) => ({
          kind: bits & 1 ? 'bcb' : 'bib',
          type: [0, 1, 192, 7][(bits >> 2) & 3],
          onFailure: ACTIONS[(bits >> 4) & 3],
          role: ROLES[(bits >> 6) & 3],
          wrap: Boolean(bits & 1 && bits & 0x100),
        }));
    }
    return read(`bsl/mock-bpa-test/${policy}`).policyrule_set.map(
      ({ policyrule: { filter, spec } }) => ({
        kind: spec.sc_id === 1 ? 'bib' : 'bcb',
        type: filter.tgt,
        onFailure: 'refuse',
        role: ROLES.find((role) => role.startsWith(filter.role)),
        wrap: spec.sc_id === 2 && !policy.includes('cek'),
      }),
    );
  }

  async function run({ input_data: input, input_data_format: format, policy_config: policy }) {
    const rules = rulesOf(policy);
    const keyOf = ({ kind, wrap }) => ({ name: wrap ? 'kek' : kind === 'bib' ? 'hmac' : 'aes128' });
    const matches = (rule, { kind, target }) =>
      rule.role !== 'source' && rule.kind === kind && rule.type === target.type;
    const decide = (operation) => {
      const rule = rules.find((other) => matches(other, operation));
      return rule && { ...rule, key: keyOf(rule) };
    };
    let outcome = await processBpsec(
      decodeBundle(format === 'HEX' ? hex(input) : fromDiagnostic(input)),
      { decide },
      crypto,
    );
    for (const rule of rules) {
      if (!outcome.ok) break;
      const request = {
        source: 'ipn:2.1',
        targets: [{ type: rule.type }],
        key: keyOf(rule),
        wrap: rule.wrap,
        variant: rule.kind === 'bib' ? 512 : 128,
        scope: 0,
      };
      if (rule.role === 'source') outcome = await ADD[rule.kind](outcome.bundle, request, crypto);
      else if (rule.onFailure === 'refuse' && !outcome.checks.some((check) => matches(rule, check)))
        outcome = { ok: false };
    }
    return outcome;
  }

  /** The cases that we hold to be wrong, each with what we give. docs/interoperability.md says why. */
  const DISPUTED = {
    test_BSL_17: (bundle) => expect(typesOf(bundle)).toEqual([1]),
    test_json_source_bib_bcb: (bundle) =>
      expect(bpsecOperations(bundle).map(({ target }) => target.type)).toEqual([1, 11]),
  };

  const cases = (read('bsl/vectors.json') ?? []).filter(({ file }) => !file.includes('cose'));
  test.each(cases.map((entry) => [entry.case, entry]))(
    'BSL %s gives its result',
    async (name, entry) => {
      const { expected_output: expected, expected_output_format: format } = entry;
      const outcome = await run(entry);
      if (format === 'ERR') return expect(outcome.ok).toBe(false);
      const bundle = await sent(outcome);
      if (name in DISPUTED) return DISPUTED[name](bundle);
      if (format === 'ANYCBOR')
        return expect((await verifyAll(bundle, undefined, crypto)).outcome.ok).toBe(true);
      expect(blocksOf(bundle)).toEqual(
        blocksOf(decodeBundle(format === 'HEX' ? hex(expected) : fromDiagnostic(expected))),
      );
    },
  );
});

describe.skipIf(!isPresent)('the cases of Hardy for the default contexts', () => {
  const KEY = { bib: { name: 'hmac' }, bcb: { name: 'aes256' } };
  const add = (kind, bundle, numbers, more = {}) =>
    ADD[kind](
      bundle,
      {
        source: 'ipn:3.1',
        key: KEY[kind],
        targets: numbers.map((number) => ({ number })),
        oneBlock: true,
        ...more,
      },
      crypto,
    );
  const process = (bundle, decision, keys = crypto) =>
    processBpsec(
      bundle,
      { decide: (operation) => decision && { key: {}, ...decision(operation) } },
      keys,
    );
  const accept = (bundle, more = {}, keys = crypto) =>
    process(bundle, () => ({ role: 'acceptor', ...more }), keys);
  const wrongKey = secrets({ wrong: Buffer.alloc(32) });
  const resultsIn = ({ blocks }) => decodeAsb(blocks[0].data).operations;

  const refuses =
    (kind, number, reason = 'security-conflict') =>
    async (incoming) =>
      expect((await add(kind, incoming, [number])).reason).toBe(reason);
  const restores = async (incoming, outgoing) =>
    expect(hexOf(encodeToBytes(await sent(accept(incoming))))).toBe(hexOf(encodeToBytes(outgoing)));
  const passes = async (incoming) => expect((await process(incoming)).bundle).toBe(incoming);
  const lacks = (kind, type) => (incoming) =>
    expect(
      bpsecOperations(incoming).filter((op) => op.kind === kind && op.target.type === type),
    ).toEqual([]);
  /** Their output has one BCB for several targets, so ours is held to protect the same blocks. */
  const encrypts =
    (...steps) =>
    async (incoming, outgoing) => {
      let bundle = incoming;
      for (const [kind, ...numbers] of steps) bundle = await sent(add(kind, bundle, numbers));
      const protectedBy = async (secured) =>
        (await accept(secured)).checks
          .map(({ kind, target, result }) => `${kind} ${target.type} ${result}`)
          .sort();
      expect(await protectedBy(bundle)).toEqual(await protectedBy(outgoing));
    };

  const EXPECTED = {
    rfc9173_appendix_a: async (bundle) =>
      expect((await verifyAll(bundle, undefined, crypto)).outcome.ok).toBe(true),
    pics_1_1: refuses('bcb', 1),
    pics_1_2: refuses('bib', 1),
    pics_2_1: async (incoming, outgoing) =>
      expect(resultsIn(await sent(add('bib', incoming, [1, 2])))).toEqual(resultsIn(outgoing)),
    pics_2_2: restores,
    pics_2_3: encrypts(['bcb', 1, 2]),
    pics_2_4: restores,
    pics_2_5: encrypts(['bib', 1, 2], ['bcb', 1, 2]),
    pics_2_6: restores,
    pics_2_7: encrypts(['bib', 1], ['bcb', 1], ['bib', 2], ['bcb', 2]),
    pics_2_8: restores,
    pics_7_1: refuses('bib', 3),
    pics_7_2: refuses('bib', 3),
    pics_14_1: refuses('bcb', 3),
    pics_15_1: refuses('bcb', 0),
    pics_16_1: refuses('bcb', 3),
    // Disputed: the expected bundle has a BIB that no longer verifies.
    pics_21_1: async (incoming, outgoing) => {
      expect((await accept(outgoing)).reason).toBe('bib-invalid');
      expect(typesOf(await sent(accept(await sent(add('bcb', incoming, [1])))))).toEqual([7, 1]);
    },
    pics_22_1: refuses('bib', 1),
    pics_26_1: async (incoming) => expect((await accept(incoming)).reason).toBe('bib-invalid'),
    pics_27_1: passes,
    pics_34_1: lacks('bcb', 1),
    pics_36_1: async (incoming) =>
      expect((await accept(incoming, { onFailure: 'drop-target' }, wrongKey)).reason).toBe(
        'bcb-invalid',
      ),
    pics_37_1: async (incoming) =>
      expect(typesOf(await sent(accept(incoming, { onFailure: 'drop-target' }, wrongKey)))).toEqual(
        [1],
      ),
    pics_42_1: passes,
    pics_47_1: async (incoming) => {
      expect(describeBpsec(incoming)[1].summary).toBe('is encrypted');
      expect(resultsOf(await process(incoming, () => ({ role: 'verifier' })))).toEqual([
        'bcb verified',
        'bcb verified',
      ]);
    },
    pics_48_1: lacks('bib', 1),
    pics_49_1: lacks('bib', 7),
    pics_54_1: async (incoming) =>
      expect(await process(incoming, () => ({ role: 'verifier' }))).toMatchObject({
        bundle: incoming,
        checks: [{ result: 'verified' }],
      }),
    pics_56_1: refuses('bcb', 1, 'security-on-fragment'),
    pics_56_1b: refuses('bib', 1, 'security-on-fragment'),
  };

  const cases = read('hardy/bpsec-vectors.json')?.cases ?? [];
  test.each(cases.map((entry) => [entry.case, entry]))(
    'Hardy %s gives its result',
    async (name, entry) => {
      const key = Object.keys(EXPECTED).find((prefix) => name.startsWith(`${prefix}_`));
      await EXPECTED[key](...Object.values(entry.hex).map((text) => decodeBundle(hex(text))));
    },
  );
});
