import { locatePayload } from '@caravan/bundle';
import { Verdict, type BundleBytes, type Outcome, type Ticket } from '@caravan/contracts';
import type { TransferResult } from '../link.js';

type Failure = Exclude<TransferResult, 'accepted' | 'completed'>;

/** A bundle that fails this often in a way that may be its own fault is deleted. */
const MAX_STRIKES = 3;
const MAX_REMEMBERED = 10_000;

const FATES: Readonly<Record<Failure, { verdict: Verdict; reason: string; strike?: true }>> = {
  broken: { verdict: Verdict.RETRY, reason: 'link-broken' },
  'session-terminating': { verdict: Verdict.RETRY, reason: 'link-broken' },
  retransmit: { verdict: Verdict.FULL, reason: 'next-hop-retransmit' },
  'no-resources': { verdict: Verdict.FULL, reason: 'next-hop-full' },
  'not-acceptable': { verdict: Verdict.REFUSED, reason: 'next-hop-refused' },
  'extension-failure': { verdict: Verdict.FULL, reason: 'next-hop-refused', strike: true },
  unknown: { verdict: Verdict.FULL, reason: 'next-hop-refused', strike: true },
  // custody looks for the payload itself, and keeps the bundle if it is there.
  missing: { verdict: Verdict.REFUSED, reason: 'payload-missing' },
};

/** Decides what becomes of a bundle whose transfer failed. */
export class Fates {
  private readonly strikes = new Map<string, number>();

  of(ticket: Ticket, failure: Failure): Outcome {
    const { verdict, reason, strike } = FATES[failure];
    const outcome = { verdict, reason, detail: `the transfer ended as: ${failure}` };
    if (!strike) return outcome;
    const key = `${ticket.record}.${ticket.index}`;
    const strikes = (this.strikes.get(key) ?? 0) + 1;
    if (this.strikes.size >= MAX_REMEMBERED) this.strikes.clear();
    this.strikes.set(key, strikes);
    return strikes < MAX_STRIKES ? outcome : { ...outcome, verdict: Verdict.REFUSED };
  }
}

/** How much payload lies in the acknowledged start of a bundle. The last byte never counts. */
export function keptPayloadBytes({ head, payload }: BundleBytes, ackedBytes: number): number {
  const place = payload ? { offset: head.length, length: payload.length } : locatePayload(head);
  if (place === 'incomplete') return 0;
  return Math.max(0, Math.min(ackedBytes - place.offset, place.length - 1));
}
