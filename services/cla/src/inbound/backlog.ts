import type { BundleBytes } from '@caravan/contracts';
import { BATCH_BYTES, INLINE_PAYLOAD_BYTES, type BundleSpan } from '@caravan/platform';
import type { Answer } from '@caravan/tcpcl';
import type { Cla } from '../cla.js';

export const BATCH_BUNDLES = 1024;
/** A link is not read while this much waits for its verdict. */
const WINDOW = { weight: 4 * 1024 * 1024, bundles: 8192, large: 8, spooledBytes: 2 ** 26 };
/** Past this for all links together, each gets only one batch at a time. */
const ALL_LINKS_BYTES = 64 * 1024 * 1024;
const DATAGRAM_WINDOWS = 4;
/** A batch needs several carried payloads to be worth its calls and its flush. */
const CARRIED_BYTES_PER_WEIGHT = 4;

export interface Answerable {
  answer(answer: Answer): void;
  /** Whether the sender has given up on an answer, and kept the bundle. */
  abandoned?(): boolean;
}

export interface Entry {
  /** Undefined while its payload is still being written. */
  bundle: BundleBytes | undefined;
  heldBytes: number;
  /** What it counts for in a batch and in the link's window. */
  weight: number;
  readonly large: boolean;
  readonly reply: Answerable;
  answered: boolean;
  readonly span: BundleSpan | undefined;
}

export const isWaiting = ({ answered }: Entry): boolean => !answered;

/** Half a batch is worth its own calls and its own flush. Less waits for the batch ahead of it. */
export function isWorthFollowing(batch: readonly Entry[]): boolean {
  let bytes = 0;
  for (const { weight, bundle } of batch) bytes += weight + (bundle?.payload?.length ?? 0);
  return 2 * bytes >= BATCH_BYTES || 2 * batch.length >= BATCH_BUNDLES;
}

/** The bundles of one link that wait for their verdict, in order, and the limits on them. */
export class Backlog {
  private entries: Entry[] = [];
  private weight = 0;
  private large = 0;
  private spooledBytes = 0;

  constructor(private readonly allLinks: Pick<Cla, 'heldInboundBytes'>) {}

  get congested(): boolean {
    if (this.entries.length >= WINDOW.bundles || this.large >= WINDOW.large) return true;
    if (this.spooledBytes > WINDOW.spooledBytes) return true;
    return this.weight > (this.allLinks.heldInboundBytes > ALL_LINKS_BYTES ? 0 : WINDOW.weight);
  }

  get saturated(): boolean {
    const share = Math.max(this.entries.length / WINDOW.bundles, this.weight / WINDOW.weight);
    const limit = this.allLinks.heldInboundBytes > ALL_LINKS_BYTES ? 1 : DATAGRAM_WINDOWS;
    return share >= limit || this.large >= WINDOW.large;
  }

  /** Takes a place in the order. `fill` has to follow. */
  add(large: boolean, reply: Answerable, span: BundleSpan | undefined): Entry {
    const entry = {
      bundle: undefined,
      heldBytes: 0,
      weight: 0,
      large,
      reply,
      answered: false,
      span,
    };
    this.entries.push(entry);
    if (large) this.large++;
    return entry;
  }

  /** @param carries Whether the link's large payloads go to security in the request. */
  fill(entry: Entry, bundle: BundleBytes, carries: boolean): void {
    entry.bundle = bundle;
    entry.heldBytes = bundle.head.length + bundle.tail.length;
    const isCarried = carries && entry.heldBytes > INLINE_PAYLOAD_BYTES;
    entry.weight = Math.ceil(entry.heldBytes / (isCarried ? CARRIED_BYTES_PER_WEIGHT : 1));
    this.count(entry, 1);
  }

  /** It keeps its place until `dropAnswered`. */
  answered(entry: Entry): void {
    entry.answered = true;
    if (entry.large) this.large--;
    this.count(entry, -1);
  }

  dropAnswered(): void {
    this.entries = this.entries.filter(isWaiting);
  }

  /** 0 if the batch has been dropped. */
  placeAfter(batch: readonly Entry[]): number {
    return this.entries.indexOf(batch.at(-1) as Entry) + 1;
  }

  /** It ends before a bundle whose payload is still being written. */
  batchFrom(from: number, maxBundles: number): Entry[] {
    let end = from;
    for (let bytes = 0; bytes < BATCH_BYTES && end - from < maxBundles; end++) {
      const entry = this.entries[end];
      if (entry?.bundle === undefined) break;
      bytes += entry.weight;
    }
    return this.entries.slice(from, end);
  }

  private count({ bundle, weight, heldBytes }: Entry, sign: 1 | -1): void {
    this.spooledBytes += sign * (bundle?.payload?.length ?? 0);
    this.weight += sign * weight;
    this.allLinks.heldInboundBytes += sign * heldBytes;
  }
}
