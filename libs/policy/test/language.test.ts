import { compileEidPattern } from '@caravan/bundle';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkPolicies, Policy, policyJsonSchema } from '../src/index.js';

const policyOf = (text) => new Policy('policy.yaml', text);
const facts = (more = {}) => ({
  format: 'bp6',
  source: 'ipn:1.1',
  destination: 'ipn:3.1',
  neighbour: 'ipn:2.0',
  proven: false,
  link: 'tcpcl',
  origin: 'link',
  local: false,
  administrative: false,
  blocks: [{ type: 1 }],
  ...more,
});

describe('rules', () => {
  test('the default of RFC 6257 §6 applies to whatever a file leaves out', () => {
    const policy = policyOf('hops:\n  - dialect: dtn2\naccept:\nprotect:\n');
    expect(policy.hops.rule(facts())).toMatchObject({
      dialect: 'dtn2',
      require: 'mac',
      add: 'mac',
      tolerate: [],
    });
    expect(policy.accept.rule(facts())).toMatchObject({ signed: [], encrypted: [], report: false });
    expect(policy.protect.rule(facts())).toMatchObject({
      sign: [],
      encrypt: [],
      encapsulate: false,
    });
  });

  test('each setting comes from the first matching rule that states it', () => {
    const { hops } = policyOf(`
      hops:
        - { name: other, when: { neighbour: ipn:9.0 }, add: nothing }
        - { name: near, when: { neighbour: ipn:2.* }, key: near }
        - { key: fleet, tls: required }`);
    const ruling = hops.rule(facts());
    expect(ruling).toMatchObject({ key: 'near', tls: 'required', add: 'mac' });
    expect(ruling.by).toEqual({ key: 'near', tls: 'hops[2]' });
  });

  test('a block is named by its kind in every format, or by its number', () => {
    const { accept } = policyOf(
      'accept: [{ when: { block: [previous-node, 200] }, action: refuse }]',
    );
    const action = (format, type) => accept.rule(facts({ format, blocks: [{ type }] })).action;
    expect([action('bp6', 5), action('bp7', 6), action('bp7', 200)]).toEqual([
      'refuse',
      'refuse',
      'refuse',
    ]);
    expect([action('bp6', 6), action('bp7', 5)]).toEqual(['admit', 'admit']);
  });

  test('no other spelling of an endpoint gets past a rule', () => {
    const { accept } = policyOf(
      'accept: [{ when: { destination: [ipn:3.*, "dtn://b/*"] }, action: refuse }]',
    );
    for (const destination of [
      'ipn:03.1',
      'IPN:3.1',
      'ipn:0.3.1',
      'dtn://b',
      'dtn://b/',
      'DTN://b/x',
    ]) {
      expect(accept.rule(facts({ destination })).action, destination).toBe('refuse');
    }
  });

  test('the index gives what trying every rule in turn gives', () => {
    const eid = fc.constantFrom(
      'ipn:1.1',
      'ipn:1.2',
      'ipn:2.1',
      'ipn:12.1',
      'dtn://a/x',
      'dtn://ab/x',
    );
    const pattern = fc.oneof(
      eid,
      fc.constantFrom(
        '*',
        'ipn:*',
        'ipn:1.*',
        'ipn:1*',
        'ipn:*.1',
        'ipn:2.0',
        'dtn://a',
        'dtn://a/*',
        'dtn://a*',
      ),
    );
    const patterns = fc.array(pattern, { minLength: 1, maxLength: 2 });
    const when = fc.record({ source: patterns, destination: patterns }, { requiredKeys: [] });
    const property = fc.property(
      fc.array(when, { maxLength: 10 }),
      fc.array(fc.tuple(eid, eid)),
      (whens, bundles) => {
        const { hops } = policyOf(
          JSON.stringify({ hops: whens.map((when, at) => ({ when, key: `k${at}` })) }),
        );
        const holds = (list, value) => list?.some((each) => compileEidPattern(each)(value)) ?? true;
        for (const [source, destination] of bundles) {
          const first = whens.findIndex(
            (each) => holds(each.source, source) && holds(each.destination, destination),
          );
          expect(hops.rule(facts({ source, destination })).key).toBe(
            first < 0 ? undefined : `k${first}`,
          );
        }
      },
    );
    fc.assert(property, { seed: 6257, numRuns: 150 });
  });

  test('a rule about other nodes is not even tried', () => {
    const rules = Array.from({ length: 300 }, (_, at) => ({
      when: { source: 'ipn:1.*', destination: `ipn:${at + 1}.*` },
      sign: true,
    }));
    const { protect } = policyOf(JSON.stringify({ protect: rules }));
    let tried = 0;
    for (const rule of protect.rules) {
      const { matches } = rule;
      rule.matches = (seen) => (tried++, matches(seen));
    }
    expect(protect.rule(facts({ destination: 'ipn:250.1' })).by.sign).toBe('protect[249]');
    expect(tried).toBe(1);
  });
});

describe('mistakes', () => {
  test.each([
    ['hops:\n  - requires: mac', /policy.yaml:2: unknown setting "hops\[0\].requires"/],
    ['hops:\n  - name: a\n    tolerate: [everything]', /:3: .*primary-crc-missing/],
    ['protect:\n  - sign:\n      key: k\n      hash: md5', /:4: protect\[0\].sign.hash: .*sha256/],
    [
      'protect:\n  - encrypt:\n      - kye: k',
      /:3: unknown setting "protect\[0\].encrypt\[0\].kye"/,
    ],
    ['protect:\n  - encapsulate:\n      key: k', /:2: protect\[0\].encapsulate.to/],
    ['accept:\n  - when:\n      source: node-7', /:3: .*"node-7" is not an endpoint pattern/],
    ['accept:\n  - when:\n      source: ipn:1.1,ipn:2.1', /:3: .*as a list/],
    ['accept:\n  - signed: yes', /:2: accept\[0\].signed: .*true, false/],
    ['accept:\n  - when:\n      format: bp8', /:3: .*bp7-draft00/],
    ['accept:\n  - when:\n      block: hops', /:3: .*hop-count/],
    ['protect:\n  - encapsulate: true', /:2: .*(to: ipn:7.0|false)/],
    ['version: 2', /:1: .*version 1/],
  ])('%j is named with its line', (text, message) => {
    expect(() => policyOf(text)).toThrow(message);
  });

  test('the JSON Schema has every list, and allows no unknown setting', () => {
    const schema = policyJsonSchema();
    expect(Object.keys(schema.properties)).toEqual([
      'version',
      'hops',
      'accept',
      'protect',
      'paths',
    ]);
    expect(schema.additionalProperties).toBe(false);
    expect(JSON.stringify(schema)).toContain('mac-unless-tls');
  });
});

describe('policy check', () => {
  const check = (texts, keys) =>
    checkPolicies(
      [texts].flat().map((text, at) => new Policy(`${at}.yaml`, text)),
      keys,
    ).map(({ severity, kind, rule }) => `${severity} ${kind} ${rule}`);

  test('it finds unknown keys', () => {
    const text =
      'hops: [{ key: hop }]\naccept: [{ signed: { key: sig } }]\nprotect: [{ encapsulate: { to: ipn:2.0, key: gw } }]';
    expect(check(text, ['sig'])).toEqual([
      'error unknown-key hops[0]',
      'error unknown-key protect[0]',
    ]);
    expect(check(text, ['hop', 'sig', 'gw'])).toEqual([]);
  });

  test.each([
    ['{ destination: ipn:3.* }', '{ destination: ipn:3.1, format: bp6 }', true],
    ['{ destination: ipn:3.0 }', '{ destination: ipn:3.* }', true],
    ['{ source: "*" }', '{}', true],
    ['{ source: "dtn://*" }', '{ source: "dtn://a" }', true],
    ['{ destination: ipn:3.1 }', '{ destination: ipn:3.* }', false],
    ['{ destination: ipn:3.* }', '{ destination: [ipn:3.1, ipn:4.1] }', false],
    ['{ destination: ipn:*.1 }', '{ destination: ipn:3.0 }', false],
    ['{ proven: true }', '{ neighbour: ipn:2.0 }', false],
  ])('whether %s shadows %s: %s', (first, second, shadowed) => {
    const found = check(
      `accept: [{ when: ${first}, signed: true }, { when: ${second}, signed: false }]`,
    );
    expect(found).toEqual(shadowed ? ['error shadowed accept[1]'] : []);
  });

  test('a wide rule does not shadow one that states other settings', () => {
    expect(
      check('accept: [{ signed: true }, { when: { source: ipn:1.1 }, report: true }]'),
    ).toEqual([]);
  });

  test('it finds overlapping security paths in a rule, between rules and between nodes', () => {
    expect(check('protect: [{ sign: { to: ipn:3.0 }, encrypt: true }]')).toEqual([
      'error overlap protect[0]',
    ]);
    expect(check('protect: [{ sign: true, encrypt: { to: ipn:3.0 } }]')).toEqual([]);
    expect(check('protect: [{ sign: { to: ipn:3.0 } }, { encrypt: true }]')).toEqual([
      'error overlap protect[1]',
    ]);
    // Figure 4 of RFC 6257.
    const bn1 = 'protect: [{ when: { origin: local }, sign: { to: ipn:3.0 } }]\n';
    const bn2 = (to) => `protect: [{ name: bn2, sign: { to: ${to} } }]\n`;
    const order = 'paths: [[ipn:1.0, ipn:2.0, ipn:3.0, ipn:4.0]]';
    expect(check([bn1, bn2('ipn:4.0')])).toEqual(['warning overlap bn2']);
    expect(check([bn1 + order, bn2('ipn:4.0')])).toEqual(['error overlap bn2']);
    expect(check([bn1 + order, bn2('ipn:3.0')])).toEqual([]);
  });

  test('it warns of trust in a name that anyone can claim', () => {
    expect(check('hops: [{ when: { neighbour: ipn:2.0 }, require: nothing }]')).toEqual([
      'warning unproven hops[0]',
    ]);
    expect(
      check('hops: [{ when: { neighbour: ipn:2.0, proven: true }, require: nothing }]'),
    ).toEqual([]);
  });
});
