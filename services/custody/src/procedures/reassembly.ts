// Section 5.9. The result joins the path of any other bundle, through transmission.ts.
import { createHash } from 'node:crypto';
import {
  blockKind,
  BundleEncodeError,
  isExternal,
  isSecurityKind,
  NO_BYTES,
  payloadOf,
  reassemble,
  sliceData,
  type Bundle,
  type Data,
} from '@caravan/bundle';
import { OriginKind, Origin, Protection, type StoredItem } from '@caravan/contracts';
import {
  BlobMissingError,
  INLINE_PAYLOAD_BYTES,
  withTrace,
  type BlobStore,
} from '@caravan/platform';
import type { Agent } from '../agent.js';
import { forBus, parcelOf, type Parcel } from '../parcel.js';
import type { Joinable, Piece } from '../state/partial-bundle.js';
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
async function join(agent: Agent, range: Joinable): Promise<Parcel | undefined> {
  const { blobs } = agent.context;
  const sink = sinkFor(blobs, range.length);
  const end = range.offset + range.length;
  const distinct = new Map<string, Bundle>();
  let item: StoredItem | undefined;
  let last: Bundle | undefined;
  let joined = range.offset;
  for await (const some of inOrder(agent, range.pieces)) {
    for (const held of some) {
      const { bundle } = parcelOf(held.item);
      const payload = payloadOf(bundle);
      const skip = joined - (bundle.primary.fragment?.offset ?? 0);
      const length = Math.min(payload.length - skip, end - joined);
      if (skip < 0) return undefined;
      if (length <= 0 && item !== undefined && !held.item.unjudged) continue;
      for await (const bytes of blobs.read(
        length > 0 ? sliceData(payload, skip, length) : NO_BYTES,
      ))
        await sink.write(bytes);
      joined += Math.max(0, length);
      item = common(item ?? held.item, held.item);
      const digest = securityDigest(bundle);
      if (!distinct.has(digest) && distinct.size < MAX_DISTINCT_FRAGMENTS)
        distinct.set(digest, bundle);
      if (length > 0 || last === undefined) last = bundle;
    }
  }
  if (item === undefined || last === undefined || joined < end) return undefined;
  const whole = reassemble([...new Set([...distinct.values(), last])], await sink.finish());
  return parcelOf(
    {
      ...item,
      bundle: withTrace(forBus(whole), item.bundle),
      custody: undefined,
      unjudgedRange: undefined,
    },
    whole,
  );
}

async function removeFragments(
  agent: Agent,
  pieces: readonly Piece[],
  cause?: Cause,
): Promise<void> {
  for await (const some of inOrder(agent, pieces)) {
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

async function joinAndPassOn(agent: Agent, range: Joinable): Promise<void> {
  let joined: Parcel | undefined;
  try {
    joined = await join(agent, range);
  } catch (error) {
    const cause = failureOf(error);
    if (cause === undefined) throw error;
    await removeFragments(agent, range.pieces, cause);
  }
  if (joined === undefined) return;
  const transaction = new Transaction(agent);
  transaction.place({ kind: 'security', waitsFor: 'reassembled' }, joined.item);
  transaction.note('reassembled', joined.id);
  await transaction.commit();
  await removeFragments(agent, range.pieces);
}

/** Copies that come while the whole is being judged are kept, since it may yet be refused. */
async function dropSpareFragments(agent: Agent): Promise<void> {
  for (const { memory, pieces } of agent.partials.all()) {
    if (agent.memory.has(memory)) await removeFragments(agent, [...pieces.values()]);
  }
}

export async function reassembleComplete(agent: Agent): Promise<void> {
  await dropSpareFragments(agent);
  const { grown } = agent.partials;
  for (const partial of [...grown]) {
    const ranges = partial.joinable();
    if (ranges.length === 0) grown.delete(partial);
    for (const range of ranges) if (!agent.signal.aborted) await joinAndPassOn(agent, range);
  }
}
