// Replicas as processes, so that they can be killed and frozen. The test plays the other services.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundleId, fragmentAt, withCustodian } from '@caravan/bundle';
import { PlanServiceDefinition, RouteQuery, RoutingServiceDefinition } from '@caravan/contracts';
import { beforeAll, describe, test } from 'vitest';
import { bundle, Rig, textOf, UPSTREAM } from '../custody/rig.js';
import {
  CliProcess,
  startNats,
  startService,
  tempDir,
  testConfig,
  waitFor,
} from '../harness/index.js';

const INBOX = 'ipn:5.1';
const FATES = [
  { fate: 'is killed', signal: 'SIGKILL' },
  { fate: 'is paused and comes back', signal: 'SIGSTOP' },
  { fate: 'is drained', signal: 'SIGTERM' },
] as const;

let nats;
// As `caravan credentials` sets up a server.
beforeAll(async () => void (nats = await startNats('ping_interval: "2s"\nping_max: 2')));

async function serve(service: string, { id, data, bus }, settings: object): Promise<CliProcess> {
  const file = join(tempDir(), 'node.yaml');
  writeFileSync(file, JSON.stringify({ id, data, bus, ...settings }));
  const replica = new CliProcess(['serve', service, '--config', file]);
  await waitFor(service, () => replica.stderr.includes('is ready'));
  return replica;
}

const termsOf = ({ stderr }: CliProcess): number => stderr.split('holding the store').length - 1;
const local = (payload: string) =>
  bundle({ destination: INBOX, payload, handling: { doNotFragment: false } });

describe.concurrent('when a replica', () => {
  test.for(FATES)(
    '$fate, timers, reassembly and at-most-once memory stay right',
    async ({ signal }, { expect }) => {
      const settings = { custody: { timeout: '2s' } };
      const rig = await new Rig().open(nats, settings);
      await rig.register(INBOX, { atMostOnce: true });
      await rig.service.stop();
      const first = await serve('custody', rig.config, settings);
      await waitFor('the first replica to hold the store', () => termsOf(first));
      const second = await serve('custody', rig.config, settings);
      const receive = (...bundles) => waitFor('custody', () => rig.receive(bundles));
      const delivered = async (count: number) => (await rig.deliver(count, INBOX)).map(textOf);

      const [before, meanwhile, whole] = ['before', 'meanwhile', '0123456789'].map(local);
      const [head, tail] = [fragmentAt(whole, 0, 4), fragmentAt(whole, 4, 6)];
      const inCustody = withCustodian(
        bundle({ format: 'bp6', handling: { custody: true } }),
        UPSTREAM,
      );
      await receive(before, tail, inCustody);
      expect(await delivered(1)).toEqual(['before']);
      await rig.forward(1);
      const shortLived = bundle({ destination: 'ipn:8.1', lifetimeMs: 2500 });
      await receive(shortLived);

      first.child.kill(signal);
      await waitFor('the second replica to take over', () => termsOf(second));
      // A paused replica gets a share of the requests until the server drops it.
      await waitFor('the first replica to be dropped', () =>
        Promise.all(Array.from({ length: 16 }, () => rig.custody.inventory({}, 2000))),
      );
      await receive(before, head, meanwhile);
      expect((await delivered(2)).sort()).toEqual(['0123456789', 'meanwhile']);
      expect(await rig.deletionOf(shortLived)).toBe('lifetime-expired');
      expect((await rig.forward(1)).map(bundleId)).toEqual([bundleId(inCustody)]);

      // The one that was paused has an index from before all that, and has to hold the store again.
      first.child.kill('SIGCONT');
      const last = signal === 'SIGSTOP' ? first : await serve('custody', rig.config, settings);
      const terms = termsOf(last);
      await second.stop('SIGKILL');
      await waitFor('the last replica to take over', () => termsOf(last) > terms);
      await receive(before, meanwhile, head, tail, whole, local('new'));
      expect(await delivered(1)).toEqual(['new']);
      await waitFor(
        'the copies to go',
        async () => (await rig.held({ source: 'ipn:1.1' })).length === 1,
      );
      expect(await rig.held({ source: 'ipn:1.1' })).toMatchObject([
        { id: bundleId(inCustody), inCustody: true },
      ]);
      if (signal === 'SIGTERM') expect((await first.result).status).toBe(0);
      await Promise.all([last.stop('SIGKILL'), rig.close()]);
    },
  );

  test.for(FATES)(
    '$fate, no contact is booked beyond its volume, and no booking is forgotten',
    async ({ signal }, { expect }) => {
      const plan = join(tempDir(), 'plan.yaml');
      // Each pass holds ten of these bundles.
      writeFileSync(
        plan,
        'contacts: [{from: 1, to: 2, start: 10m, duration: 10s, every: 1h, rate: 1000}]',
      );
      const settings = { plan, peers: [{ id: 'ipn:2.0' }] };
      const config = testConfig(nats, { bus: { namespace: signal } });
      const [first, second] = await Promise.all(
        [1, 2].map(() => serve('routing', config, settings)),
      );
      const custody = await startService('custody', config);
      const routing = custody.context.bus.caller(RoutingServiceDefinition);
      const plans = custody.context.bus.caller(PlanServiceDefinition);
      const queries = [
        RouteQuery.fromPartial({ destination: 'ipn:2.1', sizeBytes: 900, booking: 'ipn:2.0 0 1' }),
      ];
      // Every request counts the others as stored, so that a slow machine frees nothing.
      const backlog = [{ nextHop: 'ipn:2.0', priority: 0, bytes: 1e6 }];
      const passes: number[] = [];
      const book = async (): Promise<void> => {
        const { decisions } = await waitFor('routing', () =>
          routing.route({ queries, backlog, askedAtMs: Date.now() }, 3000),
        );
        passes.push(decisions[0].hops[0].leaveByMs);
      };
      const some = (count: number) => Array.from({ length: count }, book);

      await Promise.all(some(7));
      const underWay = some(14);
      await Promise.race(underWay);
      first.child.kill(signal);
      await Promise.all(underWay);
      first.child.kill('SIGCONT');
      await Promise.all(some(7));

      const filter = { node: '', all: false, limit: 12 };
      const { contacts } = (await waitFor('the plan', () => plans.readPlan({ filter }))).schedule;
      const booked = contacts.map(({ bookedBytes }) => Math.round(bookedBytes / 993));
      const given = [...new Set(passes)]
        .sort()
        .map((end) => passes.filter((one) => one === end).length);
      expect(Math.max(...booked)).toBe(10);
      given.forEach((count, pass) => expect(count).toBeLessThanOrEqual(booked[pass]));
      await Promise.all([first.stop('SIGKILL'), second.stop('SIGKILL'), custody.stop()]);
    },
  );
});
