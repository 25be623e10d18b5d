import {
  locatePayload,
  NO_BYTES,
  payloadCrcCheck,
  unlessMalformed,
  type PayloadCrcCheck,
} from '@caravan/bundle';
import type { BundleBytes } from '@caravan/contracts';
import { INLINE_PAYLOAD_BYTES } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { Spool, type SpoolOwner } from './spool.js';

/** The most that a bundle may have besides a large payload. */
export const MAX_BLOCK_BYTES = 2 * 1024 * 1024;
/** While all links together hold more than this, payloads go to blobs and are not carried. */
const CARRYING_BYTES = 24 * 1024 * 1024;
/** What is kept of a large bundle that does not parse, for the record of its refusal. */
const EVIDENCE_BYTES = 16 * 1024;
/** Tiny segments are joined now and then, since each piece costs more than its bytes. */
const MAX_PIECES = 1024;

export const inline = (head: Uint8Array): BundleBytes => ({
  head,
  payload: undefined,
  tail: NO_BYTES,
});

type Located = Exclude<ReturnType<typeof locatePayload>, string>;

interface Cut {
  readonly head: Uint8Array;
  readonly payloadBytes: number;
  readonly spool: Spool;
  /** Worked out here, so that security can judge it without reading the payload back. */
  readonly crc: PayloadCrcCheck | undefined;
}

/** Gathers one arriving bundle. A large payload goes to blobs as it comes. */
export class Assembly {
  sizeBytes = 0;
  /** The whole bundle so far, or what follows the payload once that has been cut out. */
  private pieces: Uint8Array[] = [];
  private heldBytes = 0;
  private nextLookAtBytes = INLINE_PAYLOAD_BYTES;
  /** Of `cla.heldInboundBytes`, while a bundle that will be carried is arriving. */
  private reservedBytes = 0;
  private cut: Cut | undefined;
  private evidence: Uint8Array | undefined;

  constructor(
    private readonly cla: Cla,
    private readonly owner: SpoolOwner,
    /** Whether a bundle of up to `MAX_BLOCK_BYTES` may stay whole, and be carried to security. */
    private readonly carries = false,
  ) {}

  get queuedBytes(): number {
    return this.cut?.spool.queuedBytes ?? 0;
  }

  get blobs(): readonly string[] {
    return this.cut?.spool.blobs ?? [];
  }

  /** Names the limit that the bundle has passed, if any. */
  push(bytes: Uint8Array): 'blocks-too-large' | 'too-large' | undefined {
    this.sizeBytes += bytes.length;
    if (this.evidence) return undefined;
    this.place(bytes);
    if (this.cut === undefined && this.heldBytes > this.nextLookAtBytes) {
      this.nextLookAtBytes = Math.min(MAX_BLOCK_BYTES, this.heldBytes * 2);
      const payload = this.locate();
      if (payload && this.reserveToCarry(payload)) this.nextLookAtBytes = MAX_BLOCK_BYTES;
      else this.cutAbove(INLINE_PAYLOAD_BYTES, payload);
    }
    if ((this.cut?.payloadBytes ?? 0) > this.cla.context.config.storage.quota) return 'too-large';
    const blockBytes = this.heldBytes + (this.cut?.head.length ?? 0);
    return blockBytes > MAX_BLOCK_BYTES ? 'blocks-too-large' : undefined;
  }

  /** What does not parse is passed on all the same, so that its refusal is recorded. */
  finish(): BundleBytes | Promise<BundleBytes> {
    this.reserve(0);
    const { cut } = this;
    if (cut === undefined) return inline(this.evidence ?? this.join());
    if (cut.spool.lengthBytes < cut.payloadBytes) {
      this.discard();
      return inline(cut.head);
    }
    const tail = this.join();
    const stored = cut.spool.flush();
    stored.catch(() => this.discard());
    return stored.then((payload) => ({
      head: cut.head,
      payload,
      tail,
      payloadCrc: cut.crc?.soFar(),
    }));
  }

  /**
   * Puts the payload so far on disk, and resolves with a bundle that breaks off inside it.
   * Undefined if there is too little for a fragment.
   */
  async prefix(): Promise<BundleBytes | undefined> {
    if (this.cut === undefined && this.evidence === undefined) this.cutAbove(1, this.locate());
    if (this.cut === undefined || this.cut.spool.lengthBytes === 0) return undefined;
    const { head, spool, payloadBytes } = this.cut;
    const stored = await spool.flush();
    // The blocks after the payload travel with the last byte, which the sender therefore keeps.
    const excess = stored.length === payloadBytes ? 1 : 0;
    const ranges = stored.ranges
      .map((range, at, all) =>
        at === all.length - 1 ? { ...range, length: range.length - excess } : range,
      )
      .filter(({ length }) => length > 0);
    return { head, payload: { ranges, length: stored.length - excess }, tail: NO_BYTES };
  }

  discard(): void {
    this.reserve(0);
    this.cut?.spool.discard();
  }

  private place(bytes: Uint8Array): void {
    const { cut } = this;
    const forPayload = cut ? Math.min(bytes.length, cut.payloadBytes - cut.spool.lengthBytes) : 0;
    if (cut && forPayload > 0) {
      const piece = bytes.subarray(0, forPayload);
      cut.crc?.update(piece);
      cut.spool.write(piece);
    }
    if (forPayload === bytes.length) return;
    this.pieces.push(forPayload === 0 ? bytes : bytes.subarray(forPayload));
    this.heldBytes += bytes.length - forPayload;
    if (this.pieces.length > MAX_PIECES) this.join();
  }

  private join(): Uint8Array {
    if (this.pieces.length > 1) this.pieces = [Buffer.concat(this.pieces)];
    return this.pieces[0] ?? NO_BYTES;
  }

  private reserveToCarry({ offset, length }: Located): boolean {
    const sizeBytes = Math.max(this.heldBytes, offset + length);
    const hasRoom = this.cla.heldInboundBytes + sizeBytes <= CARRYING_BYTES;
    if (!this.carries || sizeBytes > MAX_BLOCK_BYTES || !hasRoom) return false;
    this.reserve(sizeBytes);
    return true;
  }

  private reserve(bytes: number): void {
    this.cla.heldInboundBytes += bytes - this.reservedBytes;
    this.reservedBytes = bytes;
  }

  /** Undefined if the bundle has not come as far as its payload, or is malformed. */
  private locate(): Located | undefined {
    const start = this.join();
    const payload = start.length > 0 ? unlessMalformed(() => locatePayload(start)) : 'incomplete';
    if (payload === undefined) this.evidence = Uint8Array.from(start.subarray(0, EVIDENCE_BYTES));
    return typeof payload === 'object' ? payload : undefined;
  }

  private cutAbove(thresholdBytes: number, payload: Located | undefined): void {
    if (payload === undefined || payload.length <= thresholdBytes) return;
    this.reserve(0);
    const start = this.join();
    const head = Uint8Array.from(start.subarray(0, payload.offset));
    const spool = new Spool(this.cla, this.owner);
    this.cut = { head, payloadBytes: payload.length, spool, crc: payloadCrcCheck(head) };
    this.pieces = [];
    this.heldBytes = 0;
    this.place(start.subarray(payload.offset));
  }
}
