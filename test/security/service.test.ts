// The security service on a real nats-server. The test plays custody, and the keys are in memory.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeBundle, encodeBundle } from '@caravan/bundle';
import {
  CustodyServiceDefinition,
  Origin,
  OriginKind,
  PolicyServiceDefinition,
  SecurityServiceDefinition,
  Verdict,
} from '@caravan/contracts';
import { CryptoUnavailableError } from '@caravan/crypto';
import { startWith } from '@caravan/security';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { startNats, startService, tempDir, testConfig } from '../harness/index.js';
import { capture, cryptoOf, forged, ibrKeys, newBundle, nodeWith, secretBetween } from './rig.js';

const [A, B, C] = ['ipn:1.0', 'ipn:2.0', 'ipn:3.0'];
const a = nodeWith(A, { shares: [B] });
const keys = cryptoOf({ [A]: secretBetween(A, B) }, [ibrKeys]);
const plain = () => newBundle('bp6', 'ipn:1.1', 'ipn:3.1');
const OPEN = 'hops: [{ require: nothing, add: nothing }]';

let nats;
let nodes = 0;
const running = [];
beforeAll(async () => void (nats = await startNats()));
afterEach(() => Promise.all(running.splice(0).map((service) => service.stop())));

async function node(settings = {}, crypto = keys) {
  const bus = { namespace: `node${nodes++}` };
  const replica = async (more = {}) => {
    const config = testConfig(nats, { id: B, bus, ...settings, ...more });
    const service = await startService('security', config, async (context) =>
      startWith(context, crypto),
    );
    running.push(service);
    return service;
  };
  const custody = await startService('custody', testConfig(nats, { id: B, bus }));
  running.push(custody);
  const received = [];
  const receive = (request) => {
    received.push(request);
    return {
      outcomes: request.admitted.map(() => ({ verdict: Verdict.STORED, reason: '', detail: '' })),
    };
  };
  const serving = custody.context.bus.serve(CustodyServiceDefinition, { receive });
  await custody.context.bus.connection.flush();
  const security = custody.context.bus.caller(SecurityServiceDefinition);
  const first = await replica();
  await first.context.bus.connection.flush();
  const admit = async (bundles, origin = {}, turn = undefined) => {
    const request = {
      origin: Origin.create({
        kind: OriginKind.LINK,
        neighbour: A,
        link: 'tcpcl',
        formats: ['bp6', 'bp7'],
        ...origin,
      }),
      bundles: bundles.map((each) => ('format' in each ? encodeBundle(each) : each)),
      truncated: false,
      turn,
    };
    return (await security.admit(request, 20_000)).outcomes;
  };
  const policy = custody.context.bus.caller(PolicyServiceDefinition);
  const apply = (text) =>
    policy.replacePolicy({ file: 'new.yaml', text, reset: false, actor: 'ada' }, 20_000);
  return { first, replica, received, serving, security, admit, policy, apply };
}

const verdicts = (outcomes) =>
  outcomes.map(({ verdict, reason }) => `${Verdict[verdict]} ${reason}`.trim());

test('one bad bundle never fails its batch, and custody records each refusal', async () => {
  const { admit, received } = await node();
  const good = await a.sealed(plain(), B);
  const garbage = { head: Buffer.from('06ffffffffffffffffffffff', 'hex'), tail: Buffer.alloc(0) };
  const outcomes = await admit([garbage, good, forged(good), plain(), good]);
  expect(verdicts(outcomes)).toEqual([
    'REFUSED malformed',
    'STORED',
    'REFUSED bab-invalid',
    'REFUSED bab-missing',
    'STORED',
  ]);
  expect(received).toHaveLength(1);
  expect(received[0].refused.map(({ reason }) => reason)).toEqual([
    'malformed',
    'bab-invalid',
    'bab-missing',
  ]);
  expect(decodeBundle(received[0].admitted[0].bundle).blocks).toHaveLength(1);
});

test('custody is told whether a batch leaves a bundle behind, which the next must not overtake', async () => {
  const away = { ...keys, verifyMac: () => Promise.reject(new CryptoUnavailableError('away')) };
  const { admit, received } = await node({}, away);
  const turn = { lane: 'link', number: 1, follows: false };
  await admit([plain()], {}, turn);
  await admit([await a.sealed(plain(), B), plain()], {}, turn);
  expect(received).toMatchObject([
    { turn, restIsDone: true },
    { turn, restIsDone: false },
  ]);
});

test("a link's second batch starts only when the first has begun its last bundle", async () => {
  const [asked, lanes] = [[], 192];
  let answer;
  const answered = new Promise((resolve) => (answer = resolve));
  const verifyMac = (check) => (asked.push(check), answered.then(() => keys.verifyMac(check)));
  const { admit, received } = await node({}, { ...keys, verifyMac });
  const good = await a.sealed(plain(), B);
  const first = admit(Array(lanes + 1).fill(good), {}, { lane: 'link', number: 1, follows: false });
  const second = admit([good], {}, { lane: 'link', number: 2, follows: true });
  // A batch of another link is not held up, and shows that both have arrived.
  await admit([plain()], {}, { lane: 'other', number: 1, follows: false });
  expect(asked).toHaveLength(lanes);
  answer();
  expect(new Set(verdicts([...(await first), ...(await second)]))).toEqual(new Set(['STORED']));
  expect(received).toHaveLength(3);
});

test('cla cannot claim that a bundle was authenticated already', async () => {
  const { admit } = await node();
  const outcomes = await admit([plain()], { kind: OriginKind.REASSEMBLY, hopAuthenticated: true });
  expect(verdicts(outcomes)).toEqual(['REFUSED bab-missing']);
});

test('bundles wait for as long as keys or custody is away', async () => {
  let away = true;
  const verifyMac = (check) =>
    away ? Promise.reject(new CryptoUnavailableError('away')) : keys.verifyMac(check);
  const { admit, received, serving } = await node({}, { ...keys, verifyMac });
  const good = await a.sealed(plain(), B);
  for (let offer = 0; offer < 5; offer++)
    expect(verdicts(await admit([good]))).toEqual(['RETRY keys-unavailable']);
  expect(received).toEqual([]);
  away = false;
  expect(verdicts(await admit([good]))).toEqual(['STORED']);
  await serving.stop();
  expect(verdicts(await admit([good, plain()]))).toEqual([
    'RETRY custody-unavailable',
    'RETRY custody-unavailable',
  ]);
});

test('a bundle that makes the service fail is refused on its third try, and the others pass', async () => {
  const verifyMac = (check) =>
    Buffer.concat(check.message).includes('poison')
      ? Promise.reject(new TypeError('a fault'))
      : keys.verifyMac(check);
  const { admit } = await node({}, { ...keys, verifyMac });
  const batch = [
    await a.sealed(newBundle('bp6', 'ipn:1.1', 'ipn:3.1', 'poison'), B),
    await a.sealed(plain(), B),
  ];
  expect(verdicts(await admit(batch))).toEqual(['RETRY processing-failed', 'STORED']);
  expect(verdicts(await admit(batch))).toEqual(['RETRY processing-failed', 'STORED']);
  expect(verdicts(await admit(batch))).toEqual(['REFUSED processing-failed', 'STORED']);
});

test('with no key for a next hop, Seal keeps the bundle and raises an alarm that says what to do', async () => {
  const { security, first } = await node();
  const request = {
    nextHop: C,
    proven: false,
    link: 'tcpcl',
    maxBundleBytes: 0,
    bundles: [encodeBundle(plain())],
  };
  const { sealed, untouchedFormats } = await security.seal(request, 20_000);
  expect(sealed).toMatchObject([
    { parts: [], failure: { verdict: Verdict.RETRY, reason: 'no-key' } },
  ]);
  expect(untouchedFormats).toEqual([]);
  expect(first.context.alarms.list()).toMatchObject([
    { message: expect.stringContaining('--peer-key ipn:3.0=FILE') },
  ]);
});

test('senders that are not authenticated get only their budget of RSA operations', async () => {
  const policy = join(tempDir(), 'policy.yaml');
  writeFileSync(policy, 'hops: [{ require: nothing, dialect: ibr-dtn }]');
  const { admit } = await node({
    id: B,
    aliases: ['dtn://bravo'],
    policy,
    securityLimits: { unauthenticatedRsaPerSecond: 2 },
  });
  const outcomes = verdicts(await admit(Array(50).fill(capture('ibr-dtn/bundles/pib.bundle'))));
  expect(outcomes.slice(0, 2)).toEqual(['STORED', 'STORED']);
  expect(outcomes.filter((each) => each === 'FULL rsa-budget').length).toBeGreaterThan(30);
});

test('a policy is applied on every replica or on none, and outlasts a restart until the file changes', async () => {
  const { first, replica, admit, apply, policy } = await node();
  const second = await replica();
  const judged = async () =>
    new Set(
      (await Promise.all(Array.from({ length: 20 }, () => admit([plain()])))).flatMap(verdicts),
    );
  expect(await judged()).toEqual(new Set(['REFUSED bab-missing']));

  await expect(apply(`${OPEN}\naccept: [{ signd: true }]`)).rejects.toThrow(
    /new.yaml:2: unknown setting/,
  );
  expect(await judged()).toEqual(new Set(['REFUSED bab-missing']));

  expect((await apply(OPEN)).policy).toMatchObject({
    origin: 'applied',
    appliedBy: 'ada',
    text: OPEN,
  });
  expect(await judged()).toEqual(new Set(['STORED']));

  await Promise.all([first.crash(), second.crash()]);
  const third = await replica();
  await third.context.bus.connection.flush();
  expect(await judged()).toEqual(new Set(['STORED']));
  await third.stop();

  const file = join(tempDir(), 'policy.yaml');
  writeFileSync(file, 'accept: [{ action: refuse }]');
  await (await replica({ policy: file })).context.bus.connection.flush();
  expect((await policy.readPolicy({}, 20_000)).policy).toMatchObject({ origin: 'file', file });
});

test('a stored policy of a newer version is left untouched, and nothing is judged', async () => {
  const { first, replica, admit } = await node({ insecure: true });
  await admit([plain()]);
  const state = await first.context.state();
  await state.put('policy', '{"version":2}');
  await first.stop();
  const next = await replica();
  await next.context.bus.connection.flush();
  await expect(admit([plain()])).rejects.toThrow(/newer Caravan/);
  expect((await (await next.context.state()).get('policy')).string()).toBe('{"version":2}');
});
