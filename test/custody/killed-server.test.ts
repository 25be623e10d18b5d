// NATS notes a deletion in its newest file, and drops that file with the last message in it. After
// a kill, it then finds the deleted messages in an older file that others have kept.
import { bundleId } from '@caravan/bundle';
import { Registration } from '@caravan/contracts';
import { expect, test } from 'vitest';
import { waitFor } from '../harness/index.js';
import { bundle, useRigs } from './rig.js';

const open = useRigs();
const MEGABYTE = Array.from({ length: 5 }, () => Buffer.alloc(200_000));

async function queue(rig, destination, megabytes) {
  for (let at = 0; at < megabytes; at++) {
    await rig.receive(MEGABYTE.map((payload) => bundle({ destination, payload })));
  }
}

/** Runs `remove` when the server's first file is full, and mostly of bundles that stay. */
async function inSecondFile(rig, remove) {
  await queue(rig, 'ipn:7.1', 6);
  await queue(rig, 'ipn:9.1', 4);
  await remove();
  await rig.forward(20);
}

async function heldAfterKill(rig) {
  await rig.service.crash();
  await open.nats().restart();
  await rig.start();
  return (await rig.held()).map(({ destination }) => destination);
}

const count = (held, destination) => held.filter((one) => one === destination).length;

test('what was delivered, cancelled or deregistered stays so', async () => {
  const rig = await open();
  const cancelled = bundle({ destination: 'ipn:8.1' });
  await rig.register('ipn:5.1');
  await rig.register('ipn:5.2');
  await rig.receive([bundle({ destination: 'ipn:5.1' }), cancelled]);
  await inSecondFile(rig, async () => {
    await rig.deliver(1, 'ipn:5.1');
    await rig.custody.cancelHeld({ ids: [bundleId(cancelled)], cursor: '' });
    await rig.custody.deregister({ registrations: [Registration.create({ endpoint: 'ipn:5.2' })] });
  });
  const held = await heldAfterKill(rig);
  expect(['ipn:5.1', 'ipn:8.1', 'ipn:7.1'].map((one) => count(held, one))).toEqual([0, 0, 30]);
  const { registrations } = await rig.custody.inventory({});
  expect(registrations.map((one) => one.registration.endpoint)).toEqual(['ipn:5.1']);
});

test('a forwarded bundle does not come back without its payload', async () => {
  const rig = await open();
  const writer = rig.blobs.writer();
  await writer.write(Buffer.alloc(600_000));
  await rig.receive([bundle({ destination: 'ipn:8.1', payload: await writer.finish() })]);
  await inSecondFile(rig, async () =>
    rig.settle(await rig.take('ipn:8.0'), { nextHop: 'ipn:8.0' }),
  );
  expect(count(await heldAfterKill(rig), 'ipn:8.1')).toBe(0);
});

test('nothing comes back long after, when the notes of its end are gone too', async () => {
  const rig = await open();
  const cancelled = bundle({ destination: 'ipn:8.1' });
  await rig.receive([cancelled, bundle({ destination: 'ipn:6.1' })]);
  await inSecondFile(rig, async () => {
    await rig.custody.cancelHeld({ ids: [bundleId(cancelled)], cursor: '' });
    await rig.settle(await rig.take('ipn:6.0'), { nextHop: 'ipn:6.0' });
  });
  await queue(rig, 'ipn:9.1', 9);
  await rig.forward(45);
  await waitFor('a last roll', () => rig.isTidy(6));
  expect(await heldAfterKill(rig)).toEqual(Array(30).fill('ipn:7.1'));
  await waitFor('a tidy store', () => rig.isTidy(6));
});
