import { statfs } from 'node:fs/promises';
import { remembering } from '@caravan/bundle';
import type { StoredItem } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import type { ShelfAddress, ShelfKind } from './store/shelf.js';
import type { Store } from './store/store.js';
import { addTo, neighbourAccount, sourceAccount, storedBytes } from './store/summary.js';

/** An alarm ends when nothing has been held off for this many seconds. */
const CALM_TICKS = 5;
/** All blobs together may take this many quotas: those held, and those not yet judged. */
const QUOTAS_OF_BLOBS = 2;

const queueAccount = remembering((kind: ShelfKind) =>
  remembering((waitsFor: string) => `the ${kind} queue ${waitsFor}`.trimEnd()),
);

export interface Shortage {
  /** `too-large` is final. For the others, there will be room again. */
  readonly reason: string;
  readonly detail: string;
}

/** Says whether there is room, and counts what one batch has been promised so far. */
export interface Allowance {
  /** The node's, the neighbour's and the source's quota. */
  charge(item: StoredItem, urgent: boolean): Shortage | undefined;
  /** The quota of the next hop or endpoint. */
  chargeQueue(item: StoredItem, urgent: boolean, address: ShelfAddress): Shortage | undefined;
}

/** The last part of every quota is kept for urgent bundles, signals and reports. */
export class Quotas {
  private diskIsFull = false;
  private readonly raised = new Map<string, number>();

  constructor(
    private readonly context: ServiceContext,
    private readonly store: Store,
  ) {}

  allowance(): Allowance {
    const { catalogue } = this.store;
    const { storage } = this.context.config;
    const promised = new Map<string, number>();
    const check = (
      [reason, setting, percent]: readonly [string, string, number],
      account: string,
      used: number,
      bytes: number,
      urgent: boolean,
    ): Shortage | undefined => {
      const limit = (storage.quota * percent * (urgent ? 100 : 100 - storage.reservePercent)) / 1e4;
      if (used + (promised.get(account) ?? 0) + bytes <= limit) return undefined;
      const share = `storage.${setting} allows ${Math.floor(limit)} bytes for ${account}`;
      if (bytes > limit) return { reason: 'too-large', detail: `it has ${bytes} bytes; ${share}` };
      return this.short(reason, `${share}, and they are used; senders are held off`);
    };
    const node = ['storage-full', 'quota', 100] as const;
    const neighbour = ['neighbour-quota', 'neighbourPercent', storage.neighbourPercent] as const;
    const source = ['source-quota', 'sourcePercent', storage.sourcePercent] as const;
    const queue = ['queue-quota', 'queuePercent', storage.queuePercent] as const;

    return {
      charge: (item, urgent) => {
        if (this.diskIsFull) return this.diskShortage();
        const bytes = storedBytes(item);
        const from = neighbourAccount(item.neighbour);
        const by = sourceAccount(item.sourceNode);
        const shortage =
          check(node, 'the node', catalogue.usedBytes, bytes, urgent) ??
          (item.neighbour
            ? check(neighbour, from, catalogue.charged(from), bytes, urgent)
            : undefined) ??
          check(source, by, catalogue.charged(by), bytes, urgent);
        if (shortage) return shortage;
        for (const account of ['the node', from, by]) addTo(promised, account, bytes);
        return undefined;
      },
      chargeQueue: (item, urgent, { kind, waitsFor = '' }) => {
        const bytes = storedBytes(item);
        const account = queueAccount(kind)(waitsFor);
        const used = catalogue
          .shelvesFor(kind, waitsFor)
          .reduce((sum, shelf) => sum + shelf.bytes, 0);
        const shortage = check(queue, account, used, bytes, urgent);
        if (shortage === undefined) addTo(promised, account, bytes);
        return shortage;
      },
    };
  }

  /** Whether more may be written of large payloads that are still arriving. */
  async shortageForPayloads(): Promise<Shortage | undefined> {
    const [blobBytes] = await Promise.all([this.store.payloads.totalBytes(), this.watchDisk()]);
    if (this.diskIsFull) return this.diskShortage();
    if (blobBytes < QUOTAS_OF_BLOBS * this.context.config.storage.quota) return undefined;
    const detail = 'large payloads, with those still arriving, take twice storage.quota';
    return this.short('payloads-full', `${detail}; their senders are held off`);
  }

  /** The fragments of a bundle that could never be held whole would only take room until they expire. */
  shortageForWhole(totalBytes: number): Shortage | undefined {
    const { quota, queuePercent, sourcePercent } = this.context.config.storage;
    const limit = Math.floor((quota * Math.min(queuePercent, sourcePercent)) / 100);
    if (totalBytes <= limit) return undefined;
    const detail = `its whole payload has ${totalBytes} bytes; storage.quota allows ${limit} for one`;
    return { reason: 'too-large', detail };
  }

  /** Raises the alarm that goes with holding a sender off. */
  short(reason: string, detail: string): Shortage {
    this.raised.set(reason, CALM_TICKS);
    this.context.alarms.raise(reason, detail);
    return { reason, detail };
  }

  async tick(): Promise<void> {
    const { alarms, config } = this.context;
    for (const reason of this.raised.keys()) {
      if (addTo(this.raised, reason, -1) === 0) alarms.clear(reason);
    }
    const { quota, reservePercent } = config.storage;
    if (this.store.catalogue.usedBytes >= quota * (1 - reservePercent / 100)) {
      this.short('storage-full', 'storage.quota is used up; only urgent bundles are taken');
    }
    await this.watchDisk();
    if (this.diskIsFull) this.diskShortage();
  }

  private async watchDisk(): Promise<void> {
    const { data, storage } = this.context.config;
    // Where the bus is on other machines there may be no data folder, and no disk to watch.
    const disk = await statfs(data).catch(() => undefined);
    this.diskIsFull = disk !== undefined && disk.bavail * disk.bsize < storage.minFreeDisk;
  }

  private diskShortage(): Shortage {
    const detail = `less than storage.minFreeDisk is free in ${this.context.config.data}`;
    return this.short('disk-full', `${detail}; senders are held off`);
  }

  clearAlarms(): void {
    for (const reason of this.raised.keys()) this.context.alarms.clear(reason);
  }
}
