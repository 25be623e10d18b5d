import { createHash, randomBytes } from 'node:crypto';
import { ageMs, decodeBundle, handlingOf, hopCountOf, lifetimeMs } from '@caravan/bundle';
import { ApplicationServiceService, Transmission, Verdict } from '@caravan/contracts';
import { start as startCustody } from '@caravan/custody';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { startService, waitFor } from '../harness/index.js';
import { drain, startApi } from './in-process.js';

let api;
let client;
beforeAll(async () => {
  api = await startApi({ format: 'bp6', api: { maxPayload: '8MiB' } });
  client = api.operator;
});
afterEach(() => (api.onSubmit = undefined));
afterAll(() => api.stop());

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const numbers = (count) => Array.from({ length: count }, (_, at) => String(at));
const sendAll = (destination, texts) =>
  Promise.all(texts.map((text) => client.send({ destination }, text)));

/** What gateway hands to security for these options. */
async function submitted(options) {
  let seen;
  api.onSubmit = (submissions) => (([seen] = submissions), api.store(submissions));
  await client.send({ destination: 'ipn:9.1', ...options }, 'x');
  const bundle = decodeBundle(seen.bundle);
  return { bundle, ...bundle.primary, ...handlingOf(bundle), service: seen.service };
}

describe('transmission', () => {
  test('a new bundle has the configured format unless another is named', async () => {
    expect((await submitted({})).bundle.format).toBe('bp6');
    for (const format of ['bp7', 'bp7-draft00', 'bp4']) {
      expect((await submitted({ format })).bundle.format).toBe(format);
    }
  });

  test('every transmission option reaches the bundle', async () => {
    const flags = { custody: true, critical: true, bestEffort: true, doNotFragment: true };
    const made = await submitted({
      ...flags,
      format: 'bp7-draft00',
      source: 'ipn:1.5',
      priority: 0,
      lifetimeMs: 90_000,
      hopLimit: 7,
      reports: ['forwarded', 'deleted'],
      reportTo: 'ipn:8.8',
    });
    expect(made).toMatchObject({ ...flags, source: 'ipn:1.5', reportTo: 'ipn:8.8', priority: 0 });
    expect(made).toMatchObject({ singleton: true, reports: ['forwarded', 'deleted'] });
    expect(await submitted({ group: true })).toMatchObject({ singleton: false });
    expect(made.service).toEqual({
      priority: 0,
      critical: true,
      bestEffort: true,
      reliable: false,
    });
    expect([lifetimeMs(made.bundle), hopCountOf(made.bundle)?.limit]).toEqual([90_000, 7]);
  });

  test('an anonymous bundle has the null source and must not be fragmented', async () => {
    const made = await submitted({ anonymous: true });
    expect(made).toMatchObject({ source: 'dtn:none', doNotFragment: true });
  });

  test('a clockless bundle has an age and no creation time', async () => {
    const made = await submitted({ clockless: true, format: 'bp7' });
    expect([made.creationTime, ageMs(made.bundle)]).toEqual([0, 0]);
  });

  test('one bad parcel is refused with its cause and does not fail its batch', async () => {
    const bad = [
      [{ destination: 'ipn:two' }, /not an endpoint ID/],
      [{ destination: 'dtn:none' }, /null endpoint/],
      [{ format: 'bp7', custody: true }, /no custody/],
      [{ custody: true, group: true }, /custody needs a single destination/],
      [{ format: 'bp5' }, /not a format/],
      [{ anonymous: true, reports: ['deleted'] }, /anonymous/],
      [{ source: 'ipn:4.1' }, /not an endpoint of this node/],
      [{ priority: 128 }, /priority/],
      [{ lifetimeMs: -1 }, /lifetime/],
    ];
    const refusals = bad.map(([options, why]) =>
      expect(client.send({ destination: 'ipn:1.10', ...options }, 'bad')).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.stringMatching(why),
      }),
    );
    await Promise.all([...refusals, client.send({ destination: 'ipn:1.10' }, 'good')]);
    expect(await drain(client, 'ipn:1.10')).toEqual(['good']);
  });

  test('creation timestamps are unique across replicas and restarts', async () => {
    const ids = [];
    for (let round = 0; round < 2; round++) {
      const other = await api.addGateway();
      const second = api.connect(await api.certify('operator'), { address: other.address });
      const options = { destination: 'ipn:9.2', format: 'bp7', clockless: true };
      const sends = numbers(50).flatMap(() => [client, second].map((by) => by.send(options, '')));
      ids.push(...(await Promise.all(sends)).map(({ id }) => id));
      await other.stop();
    }
    expect(new Set(ids).size).toBe(200);
  });

  test('a send that is retried keeps its bundle ID', async () => {
    const offered = [];
    const answers = [Verdict.RETRY, undefined, Verdict.FULL, Verdict.RESEND];
    api.onSubmit = (submissions) => {
      offered.push(sha256(submissions[0].bundle.head));
      if (answers.length === 0) return api.store(submissions);
      const verdict = answers.shift();
      if (verdict === undefined) throw new Error('security has failed');
      return { outcomes: [{ verdict, reason: 'away', detail: '' }] };
    };
    await client.send({ destination: 'ipn:1.11' }, 'patient');
    expect([offered.length, new Set(offered).size]).toEqual([5, 1]);
    expect(await drain(client, 'ipn:1.11')).toEqual(['patient']);
  });

  test.each([-2, 2])('a send keeps its bundle ID across a clock step of %i h', async (hours) => {
    const stamp = { createdAtMs: Date.now() - hours * 3_600_000, sequence: 7 };
    const creationSecond = async (lifetimeMs) => {
      const parcels = [{ transmission: { destination: 'ipn:9.1', lifetimeMs }, stamp }];
      const { results } = await client.connection.call(ApplicationServiceService.send, { parcels });
      return Number(/,(\d+)\.7$/.exec(results[0].id)[1]) + Date.UTC(2000, 0) / 1000;
    };
    const stamped = Math.floor(stamp.createdAtMs / 1000);
    expect(await creationSecond(86_400_000)).toBe(stamped);
    // One that the step would leave with no life, or twice its life, is made anew.
    expect(Math.abs((await creationSecond(3_600_000)) - stamped)).toBeGreaterThan(3600);
  });

  test('a sender is told when the node stays full', async () => {
    api.onSubmit = () => ({ outcomes: [{ verdict: Verdict.FULL, reason: 'quota', detail: '' }] });
    const hasty = api.connect(await api.certify('operator'), { patienceMs: 100 });
    await expect(hasty.send({ destination: 'ipn:9.1' }, 'x')).rejects.toMatchObject({
      code: 'RESOURCE_EXHAUSTED',
      reason: 'quota',
    });
  });

  test('an upload that breaks off or is too large sends nothing', async () => {
    const destination = 'ipn:1.12';
    async function* failing() {
      yield randomBytes(600_000);
      throw new Error('the disk has failed');
    }
    await expect(client.send({ destination }, failing())).rejects.toThrow('the disk has failed');
    await expect(client.send({ destination }, Buffer.alloc(20e6))).rejects.toThrow(/maxPayload/);
    async function* unfinished() {
      yield { transmission: Transmission.fromPartial({ destination }), chunk: Buffer.from('half') };
    }
    await expect(
      client.connection.write(ApplicationServiceService.sendLarge, unfinished()),
    ).rejects.toMatchObject({ code: 'ABORTED' });
    expect(await drain(client, destination)).toEqual([]);
  });

  test('a cancelled bundle is not delivered, and its trace says so', async () => {
    const [kept, dropped] = await sendAll('ipn:1.13', ['kept', 'dropped']);
    expect(await client.cancel(dropped.id)).toEqual([dropped.id]);
    expect(await drain(client, 'ipn:1.13')).toEqual(['kept']);
    expect(await client.cancel(kept.id)).toEqual([]);
    for await (const { kind, reason } of client.follow(dropped)) {
      if (kind === 'deleted') return expect(reason).toMatch(/cancel/);
    }
  });
});

describe('delivery', () => {
  test('bundles are delivered in the order in which they were sent', async () => {
    await sendAll('ipn:1.20', numbers(1500));
    const texts = [];
    for await (const delivery of await client.subscribe({ endpoint: 'ipn:1.20', count: 1500 })) {
      texts.push(String(await delivery.bytes()));
      void delivery.acknowledge();
    }
    expect(texts).toEqual(numbers(1500));
    expect(await drain(client, 'ipn:1.20')).toEqual([]);
  });

  test.each([0, 1, 262_144, 262_145, 3_000_001])(
    'a payload of %i bytes is intact',
    async (size) => {
      const payload = randomBytes(size);
      await client.send({ destination: 'ipn:1.21' }, payload);
      for await (const delivery of await client.subscribe({ endpoint: 'ipn:1.21', count: 1 })) {
        expect(sha256(await delivery.bytes())).toBe(sha256(payload));
        await delivery.acknowledge();
      }
      expect.assertions(1);
    },
  );

  test('a delivery says who signed it and whether it was encrypted', async () => {
    api.onSubmit = (all) => api.store(all, { signers: ['ipn:7.0'], encrypted: true });
    const { id } = await client.send({ destination: 'ipn:1.22' }, 'x');
    for await (const delivery of await client.subscribe({ endpoint: 'ipn:1.22', count: 1 })) {
      expect(delivery).toMatchObject({ id, signers: ['ipn:7.0'], encrypted: true });
    }
    expect.assertions(1);
  });

  test('a bundle is removed only when the application acknowledges it', async () => {
    await sendAll('ipn:1.23', ['a', 'b', 'c']);
    for await (const delivery of await client.subscribe({ endpoint: 'ipn:1.23', count: 3 })) {
      if (String(await delivery.bytes()) === 'b') await delivery.acknowledge();
    }
    const again = [];
    for await (const delivery of await client.subscribe({ endpoint: 'ipn:1.23', count: 2 })) {
      again.push(String(await delivery.bytes()));
    }
    expect(again).toEqual(['a', 'c']);
  });

  test('no more than the window is unacknowledged at a time', async () => {
    await sendAll('ipn:1.24', numbers(5));
    const subscription = await client.subscribe({ endpoint: 'ipn:1.24', window: 2 });
    await subscription[Symbol.asyncIterator]().next();
    expect(await drain(client, 'ipn:1.24')).toEqual(['2', '3', '4']);
    await subscription.close();
  });

  test('each registration of an endpoint gets its own copy', async () => {
    const endpoint = 'ipn:1.25';
    for (const name of ['left', 'right']) await client.register({ endpoint, name });
    await sendAll(endpoint, ['both']);
    expect(await drain(client, endpoint, { name: 'left' })).toEqual(['both']);
    const listed = (await client.registrations()).filter(
      ({ registration }) => registration.endpoint === endpoint,
    );
    expect(listed.map((each) => each.waitingBundles)).toEqual([0, 1]);
    expect(await drain(client, endpoint, { name: 'right' })).toEqual(['both']);
    expect(await client.deregister({ endpoint, name: 'left' })).toBe(true);
    expect(await client.deregister({ endpoint, name: 'left' })).toBe(false);
  });

  test('a passive registration defers or abandons, and a poll leaves its options alone', async () => {
    await client.register({ endpoint: 'ipn:1.26', abandon: true });
    await client.register({ endpoint: 'ipn:1.27' });
    for (let round = 0; round < 2; round++) {
      await Promise.all([sendAll('ipn:1.26', ['x']), sendAll('ipn:1.27', ['x'])]);
      expect(await drain(client, 'ipn:1.26')).toEqual([]);
      expect(await drain(client, 'ipn:1.27')).toEqual(['x']);
    }
  });

  test('a group endpoint delivers to its registrations', async () => {
    await client.register({ endpoint: 'dtn://crew/~all' });
    await sendAll('dtn://crew/~all', ['hello']);
    expect(await drain(client, 'dtn://crew/~all')).toEqual(['hello']);
  });

  test('an endpoint of another node cannot be registered', async () => {
    await expect(client.subscribe({ endpoint: 'ipn:5.1' })).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    });
  });

  test('an at-most-once registration discards a duplicate, and any other delivers it', async () => {
    const endpoint = 'ipn:1.28';
    await client.register({ endpoint, name: 'once', atMostOnce: true });
    await client.register({ endpoint, name: 'all' });
    api.onSubmit = (all) => api.store(all).then(() => api.store(all));
    await sendAll(endpoint, ['twin']);
    expect(await drain(client, endpoint, { name: 'once' })).toEqual(['twin']);
    expect(await drain(client, endpoint, { name: 'all' })).toEqual(['twin', 'twin']);
  });
});

describe('through outages', () => {
  async function restartGateway() {
    await api.gateway.crash();
    api.gateway = await api.addGateway(api.gateway.address);
  }

  test('the application sees each bundle once and in order when gateway or custody dies', async () => {
    const endpoint = 'ipn:1.30';
    await sendAll(endpoint, numbers(60));
    const texts = [];
    const confirmations = [];
    const options = { endpoint, atMostOnce: true, window: 16, count: 60 };
    for await (const delivery of await client.subscribe(options)) {
      texts.push(String(await delivery.bytes()));
      // Each dies after the application has handled a bundle, and before the node knows that.
      if (texts.length === 10) await restartGateway();
      if (texts.length === 30) await api.custody.crash();
      confirmations.push(delivery.acknowledge());
      if (texts.length === 30)
        api.custody = await startService('custody', api.config, startCustody);
    }
    await Promise.all(confirmations);
    expect(texts).toEqual(numbers(60));
    expect(await drain(client, endpoint)).toEqual([]);
  });

  test('a download goes on from where it was', async () => {
    const payload = randomBytes(8 * 2 ** 20);
    await client.send({ destination: 'ipn:1.31' }, payload);
    const parts = [];
    for await (const delivery of await client.subscribe({ endpoint: 'ipn:1.31', count: 1 })) {
      for await (const part of delivery.chunks())
        if (parts.push(part) === 1) await restartGateway();
    }
    expect(sha256(Buffer.concat(parts))).toBe(sha256(payload));
  });

  test('a send whose answer was lost is repeated under the same ID', async () => {
    const endpoint = 'ipn:1.32';
    await client.register({ endpoint, atMostOnce: true });
    let restarted;
    api.onSubmit = async (all) => {
      const answer = await api.store(all);
      if (restarted === undefined) await api.gateway.context.bus.connection.close();
      restarted ??= restartGateway();
      return answer;
    };
    const { id } = await client.send({ destination: endpoint }, 'once');
    await restarted;
    await waitFor('both copies', async () => (await client.trace({ id })).length >= 2);
    expect(await drain(client, endpoint)).toEqual(['once']);
  });
});
