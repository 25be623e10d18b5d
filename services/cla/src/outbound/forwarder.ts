import { setTimeout as sleep } from 'node:timers/promises';
import type { BundleBytes, Carriage, TakeRequest, TakeResponse, Window } from '@caravan/contracts';
import { BATCH_BYTES, followBatch, pause } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { laneOf, type Link } from '../link.js';
import { Flight } from './flight.js';
import type { Pacer } from './pacer.js';
import { limitOf, Sealer } from './sealer.js';

const BATCH_BUNDLES = 1024;
/** While payloads come by reference, a batch can stand for more bytes. */
const LARGE_BATCH_BYTES = 4 * 1024 * 1024;
/** On a link with a rate, this is the longest that an urgent bundle waits behind a batch. */
const PACED_BATCH_MS = 100;
const POLL_MS = 1000;
/** What is left of a contact is stale by as much as a poll lasts. */
const POLL_IN_CONTACT_MS = 200;
/** How long a link that is being replaced has to get its last bundles acknowledged. */
const HAND_OVER_MS = 3000;
const TAKE_TIMEOUT_MS = 5000;
const PAUSE_AFTER_FAILURE_MS = 200;

/** Moves a neighbour's bundles from custody through security to one link, until the signal aborts. */
export async function forward(
  cla: Cla,
  link: Link,
  pacer: Pacer,
  carriage: () => Carriage,
  signal: AbortSignal,
): Promise<void> {
  const sealer = new Sealer(cla, link);
  let wake: (() => void) | undefined;
  const flight = new Flight(cla, link, () => wake?.());
  signal.addEventListener('abort', () => wake?.(), { once: true });
  const windowBundles = link.url.options.window ?? link.window.bundles;
  let sending = Promise.resolve();
  let batchBytes = BATCH_BYTES;
  /** Whether bundles may be leased to this lane that nobody is sending. */
  let strays = true;

  function request(contact: Window, restart: boolean): TakeRequest {
    const leftMs = contact.endMs - Date.now();
    const bytesPerMs = pacer.bytesPerSecond / 1000;
    const fitBytes = Math.max(1, Math.floor(leftMs * bytesPerMs));
    return {
      nextHop: link.neighbour,
      carriage: carriage(),
      maxBytes: Math.min(batchBytes, Math.ceil(PACED_BATCH_MS * bytesPerMs)),
      maxBundles: Math.min(BATCH_BUNDLES, windowBundles - flight.transfers),
      fitBytes: fitBytes < Infinity ? fitBytes : 0,
      waitMs: leftMs < Infinity ? POLL_IN_CONTACT_MS : POLL_MS,
      lightTimeMs: contact.lightTimeMs || (link.url.options.lightTime ?? 0),
      maxBundleBytes: limitOf(link),
      collector: laneOf(link),
      restart,
    };
  }

  while (!signal.aborted) {
    if (flight.bytes >= link.window.bytes || flight.transfers >= windowBundles || flight.isAhead) {
      await new Promise<void>((resolve) => (wake = resolve));
      wake = undefined;
      continue;
    }
    const contact = pacer.refresh();
    if (contact === undefined) {
      await cla.contacts.until(() => pacer.refresh() !== undefined, signal);
      continue;
    }
    // Strays go back to their place at once, unless that would repeat bundles that are in flight.
    const restart: boolean = strays && flight.transfers === 0;
    if (restart) await flight.settled();
    const taken: TakeResponse | undefined = await cla.custody
      .take(request(contact, restart), TAKE_TIMEOUT_MS)
      .catch(() => undefined);
    strays = taken === undefined;
    if (taken === undefined) await pause(PAUSE_AFTER_FAILURE_MS, signal);
    if (taken === undefined || taken.bundles.length === 0) continue;

    cla.renewals.leases.add(taken.lease);
    const bundles = taken.bundles.map(({ bundle }) => bundle as BundleBytes);
    batchBytes = bundles.every(({ payload }) => payload) ? LARGE_BATCH_BYTES : BATCH_BYTES;
    const spans = followBatch('cla.forward', bundles, (bundle) => bundle);
    const transfers = flight.board(taken, await sealer.seal(bundles), spans);
    link.expect?.(transfers);
    await sending;
    if (signal.aborted || pacer.refresh() === undefined) {
      for (const transfer of transfers) transfer.done('broken', 0);
    } else if (transfers.length === 0) await pause(PAUSE_AFTER_FAILURE_MS, signal);
    else sending = link.send(transfers, pacer);
    // A fast link has its next batch fetched meanwhile. On a slow one that would pass over urgent bundles.
    if (pacer.limited) await sending;
  }
  await sending;
  const handOverAtMs = performance.now() + HAND_OVER_MS;
  while (flight.transfers > 0 && performance.now() < handOverAtMs) await sleep(20);
  await flight.settled();
}
