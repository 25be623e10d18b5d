// Section 5.9. The result joins the path of any other bundle, through transmission.ts.
import { createHash } from 'node:crypto';
import {
  blockKind,
  BundleEncodeError,
  isExternal,
  isSecurityKind,
  payloadOf,
  reassemble,
  sliceData,
  wholeBundleId,
  type Bundle,
  type Data,
} from '@caravan/bundle';
import { OriginKind, Origin, Protection, type StoredItem } from '@caravan/contracts';
import { BlobMissingError, INLINE_PAYLOAD_BYTES, type BlobStore } from '@caravan/platform';
import type { Agent } from '../agent.js';
import { forBus, parcelOf, type Parcel } from '../parcel.js';
import type { PartialBundle, Piece } from '../state/partials.js';
import { placeKey, type Held } from '../store/shelf.js';
import { Transaction } from '../transaction.js';
import { deleteHeld, type Cause } from './deletion.js';

const PIECES_AT_A_TIME = 256;
/** Fragments with security blocks that no other has. The blocks of a bundle are limited far below this. */
const MAX_DISTINCT_FRAGMENTS = 1024;

interface Sink {
  write(bytes: Uint8Array): Promise<void> | void;
  finish(): Promise<Data> | Data;
}

function sinkFor(blobs: BlobStore, totalLength: number): Sink {
  if (totalLength > INLINE_PAYLOAD_BYTES) return blobs.writer();
  const parts: Uint8Array[] = [];
  return { write: (bytes) => void parts.push(bytes), finish: () => Buffer.concat(parts) };
}

function securityDigest({ format, blocks }: Bundle): string {
  const hash = createHash('sha256');
  for (const { type, data } of blocks) {
    if (isExternal(data) || !isSecurityKind(blockKind(format, type))) continue;
    hash.update(`${type} ${data.length} `).update(data);
  }
  return hash.digest('base64');
}

/** What can be said of the whole is what holds for every fragment. */
function common(whole: StoredItem, fragment: StoredItem): StoredItem {
  const [a, b] = [Protection.create(whole.protection), Protection.create(fragment.protection)];
  const protection = {
    signers: a.signers.filter((signer) => b.signers.includes(signer)),
    encrypted: a.encrypted && b.encrypted,
    hopAuthenticated: a.hopAuthenticated && b.hopAuthenticated,
  };
  const origin = Origin.create({
    ...whole.origin,
    kind: OriginKind.REASSEMBLY,
    proven:
      whole.origin?.proven && fragment.origin?.proven && whole.neighbour === fragment.neighbour,
    hopAuthenticated: protection.hopAuthenticated,
  });
  return { ...whole, protection, origin, unjudged: whole.unjudged || fragment.unjudged };
}

async function* inOrder(agent: Agent, pieces: readonly Piece[]): AsyncGenerator<Held[]> {
  const offsetOf = new Map<string, number>();
  for (let at = 0; at < pieces.length; at += PIECES_AT_A_TIME) {
    const some = pieces.slice(at, at + PIECES_AT_A_TIME);
    offsetOf.clear();
    for (const piece of some) offsetOf.set(placeKey(piece), piece.offset);
    const held = await agent.store.fetch(some);
    yield held.sort((a, b) => (offsetOf.get(placeKey(a)) ?? 0) - (offsetOf.get(placeKey(b)) ?? 0));
  }
}

/** Where fragments overlap, the one that starts first counts. Nothing if one has left meanwhile. */
async function join(agent: Agent, partial: PartialBundle): Promise<Parcel | undefined> {
  const { blobs } = agent.context;
  const sink = sinkFor(blobs, partial.totalLength);
  const pieces = [...partial.pieces.values()].sort((a, b) => a.offset - b.offset);
  const distinct = new Map<string, Bundle>();
  let item: StoredItem | undefined;
  let last: Bundle | undefined;
  let joined = 0;
  for await (const some of inOrder(agent, pieces)) {
    for (const held of some) {
      const { bundle } = parcelOf(held.item);
      const payload = payloadOf(bundle);
      const skip = joined - (bundle.primary.fragment?.offset ?? 0);
      const length = Math.min(payload.length - skip, partial.totalLength - joined);
      if (skip < 0) return undefined;
      if (length <= 0 && item !== undefined) continue;
      for await (const bytes of blobs.read(sliceData(payload, skip, length)))
        await sink.write(bytes);
      joined += length;
      item = common(item ?? held.item, held.item);
      const digest = securityDigest(bundle);
      if (!distinct.has(digest) && distinct.size < MAX_DISTINCT_FRAGMENTS)
        distinct.set(digest, bundle);
      last = bundle;
    }
  }
  if (item === undefined || last === undefined || joined < partial.totalLength) return undefined;
  const whole = reassemble([...new Set([...distinct.values(), last])], await sink.finish());
  return parcelOf({ ...item, bundle: forBus(whole), custody: undefined }, whole);
}

async function removeFragments(agent: Agent, partial: PartialBundle, cause?: Cause): Promise<void> {
  for await (const some of inOrder(agent, [...partial.pieces.values()])) {
    const transaction = new Transaction(agent);
    for (const held of some) {
      if (cause) deleteHeld(transaction, held, cause);
      else transaction.remove(held);
    }
    await transaction.commit({ lazily: true });
  }
}

/** Fragments that cannot be joined are deleted. Any other failure is the store's, and passes. */
function failureOf(error: unknown): Cause | undefined {
  if (error instanceof BlobMissingError)
    return { reason: 'payload-missing', detail: error.message };
  if (error instanceof BundleEncodeError)
    return { reason: 'reassembly-failed', detail: error.message };
  return undefined;
}

export async function reassembleComplete(agent: Agent): Promise<void> {
  const { complete } = agent.partials;
  for (const partial of complete) {
    if (agent.signal.aborted) return;
    let whole: Parcel | undefined;
    try {
      whole = partial.isComplete ? await join(agent, partial) : undefined;
    } catch (error) {
      const cause = failureOf(error);
      if (cause === undefined) throw error;
      await removeFragments(agent, partial, cause);
    }
    if (whole) {
      const transaction = new Transaction(agent);
      transaction.place({ kind: 'security', waitsFor: 'reassembled' }, whole.item);
      transaction.note('reassembled', wholeBundleId(whole.bundle));
      await transaction.commit();
      await removeFragments(agent, partial);
    }
    if (!partial.isComplete) complete.delete(partial);
  }
}
