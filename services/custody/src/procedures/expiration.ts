// Section 5.5, and the other timers of stored bundles.
import { ageMs, createdAtMs, lifetimeMs, type Bundle } from '@caravan/bundle';
import type { Agent } from '../agent.js';
import type { Held } from '../store/shelf.js';
import { Transaction } from '../transaction.js';
import { deleteHeld, type Cause } from './deletion.js';
import { routeAgain } from './forwarding-contraindicated.js';

export const EXPIRED: Cause = { reason: 'lifetime-expired' };

/** By the clock if the source had one, and by age otherwise. */
export function expiryMs(bundle: Bundle, nowMs: number): number {
  return (createdAtMs(bundle) ?? nowMs - (ageMs(bundle) ?? 0)) + lifetimeMs(bundle);
}

export function isDue({ item }: Held, nowMs: number): boolean {
  return item.expiresAtMs <= nowMs || (item.retryAtMs > 0 && item.retryAtMs <= nowMs);
}

async function attend(agent: Agent, due: readonly Held[]): Promise<void> {
  const transaction = new Transaction(agent);
  const overdue: Held[] = [];
  for (const held of due) {
    if (held.item.bundle === undefined) transaction.remove(held);
    else if (held.item.expiresAtMs <= transaction.nowMs) deleteHeld(transaction, held, EXPIRED);
    else overdue.push(held);
  }
  await routeAgain(transaction, overdue);
  await transaction.commit();
}

/** Deletes what has expired, and routes again what missed its contact or its custody signal. */
export async function attendToTimers(agent: Agent): Promise<void> {
  const { store, signal } = agent;
  for (const shelf of store.catalogue.shelves()) {
    const nowMs = Date.now();
    if (shelf.dueMs > nowMs) continue;
    const records = [...shelf.records].filter(
      ({ summary, free }) => summary.dueMs <= nowMs && free > 0,
    );
    for await (const held of store.inBatches(records)) {
      if (signal.aborted) return;
      const due = held.filter((one) => isDue(one, nowMs));
      await store.withFree(due, (free) => attend(agent, free));
    }
    shelf.dueMs = [...shelf.records].reduce(
      (due, { summary }) => Math.min(due, summary.dueMs),
      Infinity,
    );
  }
}
