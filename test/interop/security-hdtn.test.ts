// ipn:1 ─> HDTN ─> ipn:2. HDTN accepts the blocks of the first node, and adds its own under other
// keys. So the payload can only be read at the second if each side has opened the other's.
import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { endProcess, freePort, startNode, tempFile } from '../harness/index.js';
import { HDTN, startHdtn } from './hdtn.js';
import { delivery, refusalsOf, until } from './peer.js';

if (!HDTN) console.warn('CARAVAN_HDTN is not set: BPSec is not tried against a live HDTN');

const [PAYLOAD, BIB] = [1, 11];

/** Each case has an HDTN of its own. `wrong` names the key of which it holds another. */
const CASES = {
  'the default BIB of a hop': { encrypts: false },
  'BIB and BCB': { encrypts: true },
  'BIB and BCB with SHA-512, AES-128 and scope 0': { encrypts: true, sha: 512, aes: 128, scope: 0 },
  'our BIB': { encrypts: true, wrong: 'in.hmac', complaint: /CORRUPTED_AT_ACCEPTOR/ },
  'our BCB': { encrypts: true, wrong: 'in.aes', complaint: /cannot be decrypted|CORRUPTED_AT/ },
  'its BIB': { encrypts: true, wrong: 'out.hmac', reason: 'bib-invalid' },
  'its BCB': { encrypts: true, wrong: 'out.aes', reason: 'bcb-invalid' },
};
const cases = Object.entries(CASES).map(
  ([name, { sha = 384, aes = 256, scope = 7, ...rest }], at) => {
    const lengths = { 'in.hmac': sha, 'in.aes': aes, 'out.hmac': sha, 'out.aes': aes };
    const keys = Object.entries(lengths).map(([key, bits]) => [key, randomBytes(bits / 8)]);
    const number = 20 + at;
    return {
      name,
      number,
      id: `ipn:${number}.0`,
      sha,
      aes,
      scope,
      keys: Object.fromEntries(keys),
      ...rest,
    };
  },
);

function keyFile({ keys }, side) {
  const jwk = (kid) => ({ kty: 'oct', kid, k: keys[`${side}.${kid}`].toString('base64url') });
  return tempFile(JSON.stringify({ keys: [jwk('hmac'), jwk('aes')] }));
}

/** HDTN wants all BCBs of one security source to have the same targets, so the BIB's has another. */
function ourProtection({ number, id, sha, aes, scope }) {
  return {
    when: { destination: `ipn:2.${number}` },
    sign: { to: id, hash: `sha${sha}`, scope },
    encrypt: { to: id, cipher: `aes-${aes}`, scope, bibs: { as: 'ipn:1.2' } },
  };
}

function hdtnFiles({ number, encrypts, sha, aes, scope, keys, wrong }) {
  const rule = (securityRole, securitySource, kind, securityTargetBlockTypes) => {
    const keyFile = `${securityRole === 'source' ? 'out' : 'in'}.${kind}`;
    const variant = kind === 'aes' ? { aesVariant: aes, ivSizeBytes: 12 } : { shaVariant: sha };
    const parameters = { ...variant, keyFile, securityBlockCrc: 0, scopeFlags: scope };
    return {
      ...{ description: keyFile, securityRole, securitySource, securityTargetBlockTypes },
      ...{ bundleSource: ['ipn:*.*'], bundleFinalDestination: ['ipn:*.*'] },
      securityService: kind === 'aes' ? 'confidentiality' : 'integrity',
      securityContext: kind === 'aes' ? 'aesGcm' : 'hmacSha',
      securityFailureEventSetReference: 'drop',
      securityContextParams: Object.entries(parameters).map(([paramName, value]) => ({
        paramName,
        value,
      })),
    };
  };
  const rules = [
    rule('acceptor', 'ipn:1.0', 'hmac', [PAYLOAD]),
    rule('source', `ipn:${number}.1`, 'hmac', [PAYLOAD]),
  ];
  if (encrypts) {
    rules.push(
      rule('acceptor', 'ipn:1.0', 'aes', [PAYLOAD]),
      rule('acceptor', 'ipn:1.2', 'aes', [BIB]),
      rule('source', `ipn:${number}.1`, 'aes', [PAYLOAD, BIB]),
    );
  }
  const securityOperationEvents = ['sopCorruptedAtAcceptor', 'sopMisconfiguredAtAcceptor'].map(
    (eventId) => ({ eventId, actions: ['failBundleForwarding'] }),
  );
  const policy = {
    bpsecConfigName: 'gateway',
    policyRules: rules.map((one, at) => ({ ...one, securityPolicyRuleId: at + 1 })),
    securityFailureEventSets: [{ name: 'drop', description: 'drop', securityOperationEvents }],
  };
  const held = Object.entries(keys).map(([name, key]) => [
    name,
    (name === wrong ? randomBytes(key.length) : key).toString('hex'),
  ]);
  return { 'bpsec.json': JSON.stringify(policy, null, 1), ...Object.fromEntries(held) };
}

describe.skipIf(!HDTN)('a live HDTN as a security gateway', () => {
  let sender, receiver;

  beforeAll(async () => {
    for (const one of cases) one.port = await freePort('tcp');
    const encrypting = cases.filter(({ encrypts }) => encrypts);
    const policy = { hops: [{ wrap: false }], protect: encrypting.map(ourProtection) };
    sender = await startNode({
      args: ['--policy', tempFile(stringify(policy))],
      settings: {
        id: 'ipn:1.0',
        peers: cases.map((one) => ({
          id: one.id,
          url: `tcpcl://127.0.0.1:${one.port}`,
          key: keyFile(one, 'in'),
        })),
        routes: cases.map(({ number, id }) => ({ to: `ipn:2.${number}`, via: id })),
        links: { maxRedialDelay: '500ms' },
      },
    });
    const accept = cases.map(({ number, id, encrypts }) => ({
      when: { destination: `ipn:2.${number}` },
      signed: { from: id },
      encrypted: encrypts,
    }));
    receiver = await startNode({
      args: ['--policy', tempFile(stringify({ accept }))],
      settings: {
        id: 'ipn:2.0',
        peers: cases.map((one) => ({ id: one.id, key: keyFile(one, 'out') })),
      },
    });
  }, 240_000);

  async function relay(one) {
    const { number, port } = one;
    const ourPort = Number(new URL(receiver.url).port);
    const files = hdtnFiles(one);
    const hdtn = await startHdtn({ number, scheme: 'tcpcl', port, ourPort, nextHop: 2, files });
    onTestFinished(() => endProcess(hdtn.child, 'SIGKILL'));
    const [payload, to] = [randomBytes(300_000), `ipn:2.${number}`];
    const { status, stderr } = await sender.cli(['send', '--to', to], { input: payload });
    expect(status, stderr).toBe(0);
    return { hdtn, payload, to, logs: () => hdtn.log + sender.up.stderr + receiver.up.stderr };
  }

  it.each(cases.filter(({ wrong }) => !wrong))('accepts, and has us accept, $name', async (one) => {
    const { hdtn, payload, to, logs } = await relay(one);
    const got = await delivery(receiver, to);
    expect(got, logs()).toMatchObject({ signers: [one.id], encrypted: one.encrypts });
    expect(Buffer.from(got.payload, 'base64').equals(payload)).toBe(true);
    expect(hdtn.log).toMatch(/ACCEPTED a bundle's integrity/);
  });

  it.each(cases.filter(({ complaint }) => complaint))(
    'drops $name under a wrong key',
    async (one) => {
      const { hdtn, to, logs } = await relay(one);
      await until("HDTN's complaint", () => one.complaint.test(hdtn.log), logs);
      expect(await delivery(receiver, to, { poll: true })).toBeUndefined();
    },
  );

  it.each(cases.filter(({ reason }) => reason))(
    'has $name refused under a wrong key',
    async (one) => {
      const { to, logs } = await relay(one);
      expect(await until('a refusal', () => refusalsOf(receiver, one.id)[0], logs)).toBe(
        one.reason,
      );
      expect(await delivery(receiver, to, { poll: true })).toBeUndefined();
    },
  );
});
