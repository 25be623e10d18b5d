import { randomBytes } from 'node:crypto';
import { RoutingServiceDefinition, SecurityServiceDefinition } from '@caravan/contracts';
import {
  BlobMissingError,
  BusCallError,
  ensureStream,
  holdLease,
  InvalidRequestError,
  isBusOutage,
  SequenceSource,
  type Config,
  type ServiceName,
} from '@caravan/platform';
import { JetStreamApiError } from '@nats-io/jetstream';
import fc from 'fast-check';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import {
  startNats,
  startService,
  testConfig,
  waitFor,
  type TestNats,
  type TestService,
} from '../harness/index.js';

let nats: TestNats;
let config: Config;
const running: TestService[] = [];

async function replicaOf(service: ServiceName): Promise<TestService> {
  const replica = await startService(service, config);
  running.push(replica);
  return replica;
}

beforeAll(async () => {
  nats = await startNats();
  config = testConfig(nats);
  const { bus } = (await replicaOf('custody')).context;
  await ensureStream(bus, 'blobs', { num_replicas: 1, allow_direct: true });
});

afterEach(() => Promise.all(running.splice(0).map((replica) => replica.stop())));

async function routing(route: () => unknown) {
  const { bus } = (await replicaOf('routing')).context;
  const serving = bus.serve(RoutingServiceDefinition, { route } as never);
  await bus.connection.flush();
  const caller = (await replicaOf('custody')).context.bus.caller(RoutingServiceDefinition);
  return {
    serving,
    ask: () => caller.route(RoutingServiceDefinition.methods.route.requestType.create(), 100_000),
  };
}

describe('a call on the bus', () => {
  it('tells a wrong request from a service that is away', async () => {
    const { serving, ask } = await routing(() => {
      throw new InvalidRequestError('no such plan');
    });
    await expect(ask()).rejects.toEqual(new InvalidRequestError('no such plan'));
    await serving.stop();
    await expect(ask()).rejects.toSatisfy(isBusOutage);
  });

  it('is answered although its service has begun to drain', async () => {
    let answer: ((response: unknown) => void) | undefined;
    const { serving, ask } = await routing(() => new Promise((resolve) => (answer = resolve)));
    const asked = ask();
    await waitFor('the request', () => answer);
    const drained = serving.stop();
    answer?.({ decisions: [] });
    await drained;
    expect(await asked).toMatchObject({ decisions: [] });
  });

  it('that a dead replica took is given up once another has started, unless it may take long', async () => {
    const answers: ((response: unknown) => void)[] = [];
    const submit = () => new Promise((resolve) => answers.push(resolve));
    const serve = async () => {
      const { bus } = (await replicaOf('security')).context;
      bus.serve(SecurityServiceDefinition, { submit } as never);
      await bus.connection.flush();
    };
    await serve();
    const security = (await replicaOf('gateway')).context.bus.caller(SecurityServiceDefinition);
    const [ordinary, long] = [12_000, 100_000].map((ms) =>
      security.submit({ submissions: [] }, ms),
    );
    await waitFor('the requests', () => answers.length === 2);
    await serve();
    expect(String(await ordinary.catch(({ cause }) => cause))).toContain('restarted or cut off');
    for (const answer of answers) answer({ outcomes: [] });
    expect(await long).toEqual({ outcomes: [] });
  });

  it('fails when the server is lost, without waiting out its time, and works once it is back', async () => {
    let calls = 0;
    const { ask } = await routing(() =>
      ++calls === 1 ? new Promise(() => {}) : { decisions: [] },
    );
    const failed = expect(ask()).rejects.toThrow(BusCallError);
    await waitFor('the request', () => calls);
    await nats.restart();
    await failed;
    expect(await waitFor('an answer', ask)).toMatchObject({ decisions: [] });
  });
});

it('a service finds the bus again although the clock has stepped back since it connected', async () => {
  const realNow = Date.now;
  const ahead = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + 7_200_000);
  const { context } = await replicaOf('cla').finally(() => ahead.mockRestore());
  await nats.stop();
  await waitFor('the loss to show', () => !context.bus.connected);
  await nats.start();
  expect(await waitFor('the bus', () => context.bus.connected)).toBe(true);
});

it.each([
  ['write /data/msgs/55.blk: no space left on device', true],
  ['maximum messages per subject exceeded', false],
])('a write that fails with "%s" is waited out: %s', (description, isOutage) => {
  const error = new JetStreamApiError({ code: 503, err_code: 10077, description });
  expect(isBusOutage(error)).toBe(isOutage);
});

describe('a blob', () => {
  it('gives back any range of what was written', async () => {
    const { blobs } = (await replicaOf('cla')).context;
    const bytes = randomBytes(1_200_000);
    const writer = blobs.writer();
    for (let at = 0; at < bytes.length; at += 70_001)
      await writer.write(bytes.subarray(at, at + 70_001));
    const [{ blob }] = (await writer.finish()).ranges;
    const place = fc.oneof(fc.nat(bytes.length), fc.constantFrom(524_287, 524_288, 524_289));
    const readsBack = fc.asyncProperty(place, place, async (a, b) => {
      const [offset, length] = [Math.min(a, b), Math.abs(a - b)];
      const read = await blobs.readAll({ ranges: [{ blob, offset, length }], length });
      return bytes.subarray(offset, offset + length).equals(read);
    });
    await fc.assert(readsBack, { seed: 1, numRuns: 25 });
  });

  it('is written and read across a restart of the server', async () => {
    const { blobs, bus } = (await replicaOf('cla')).context;
    const bytes = randomBytes(1_100_000);
    const writer = blobs.writer();
    await writer.write(bytes);
    const data = await writer.finish();
    await nats.stop();
    await waitFor('the loss to show', () => !bus.connected);
    const again = blobs.writer();
    const [read, written] = await Promise.all([
      blobs.readAll(data),
      again.write(bytes).then(() => again.finish()),
      nats.start(),
    ]);
    expect(bytes.equals(read)).toBe(true);
    expect(bytes.equals(await blobs.readAll(written))).toBe(true);
  });

  it.each([`b1${'0'.repeat(32)}`, '*', 'x.>'])('named %s is reported as gone', async (blob) => {
    const { blobs } = (await replicaOf('cla')).context;
    const data = { ranges: [{ blob, offset: 0, length: 1 }], length: 1 };
    await expect(blobs.readAll(data)).rejects.toThrow(BlobMissingError);
  });
});

describe('a sequence', () => {
  it('gives no number twice, across replicas and a killed server', async () => {
    const takeFromNewReplica = async (): Promise<number[]> => {
      const source = new SequenceSource((await replicaOf('gateway')).context.state, 'numbers');
      return Promise.all(Array.from({ length: 20 }, () => source.take(1000)));
    };
    const before = await Promise.all([takeFromNewReplica(), takeFromNewReplica()]);
    await nats.restart();
    const firsts = [...before.flat(), ...(await takeFromNewReplica())].sort((a, b) => a - b);
    expect(firsts.slice(1).filter((first, at) => first - firsts[at] < 1000)).toEqual([]);
  });

  it('leaves a record from a newer version untouched', async () => {
    const { state } = (await replicaOf('gateway')).context;
    const revision = await (await state()).put('newer', JSON.stringify({ version: 2 }));
    await expect(new SequenceSource(state, 'newer').take(1)).rejects.toThrow(/newer Caravan/);
    expect((await (await state()).get('newer'))?.revision).toBe(revision);
  });
});

describe('a lease', () => {
  async function contend(name: string, holders: Set<TestService>) {
    const replica = await replicaOf('cla');
    const wanted = new AbortController();
    const work = (held: AbortSignal): Promise<void> =>
      new Promise((done) => {
        holders.add(replica);
        held.addEventListener('abort', () => (holders.delete(replica), done()));
      });
    const signal = AbortSignal.any([wanted.signal, replica.context.signal]);
    void holdLease(replica.context, name, work, signal);
    return { replica, wanted };
  }

  it.each(['crashes', 'wants it no more'])('passes on when its holder %s', async (how) => {
    const holders = new Set<TestService>();
    const first = await contend(how, holders);
    await waitFor('a holder', () => holders.size);
    const second = await contend(how, holders);
    await (await second.replica.context.state()).status();
    expect([...holders]).toEqual([first.replica]);
    if (how === 'crashes') await first.replica.crash();
    else first.wanted.abort();
    await waitFor('the successor', () => holders.has(second.replica));
    expect(holders.size).toBe(1);
  });
});
