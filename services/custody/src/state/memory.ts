import { createHash } from 'node:crypto';
import { wholeBundleId, type Bundle } from '@caravan/bundle';
import type { Held, StoreRecord } from '../store/shelf.js';
import type { StoreWatcher } from '../store/store.js';

/** Past this, bundles that would have to be remembered are held off until some memories end. */
export const MAX_MEMORIES = 4_000_000;

/** Names something that is to happen to a bundle only once. */
export function memoryOf(bundleId: string, ...occasion: string[]): string {
  const text = JSON.stringify([bundleId, ...occasion]);
  return createHash('sha256').update(text).digest().toString('base64url', 0, 16);
}

/** Left by a bundle that was reassembled at its destination. Each of its fragments names the same. */
export const reassemblyMemory = (bundle: Bundle): string =>
  memoryOf(wholeBundleId(bundle), 'reassembled');

/** What has happened already, for as long as another copy of the bundle could arrive. */
export class Memory implements StoreWatcher {
  private readonly memories = new Set<string>();

  get isFull(): boolean {
    return this.memories.size >= MAX_MEMORIES;
  }

  has(memory: string): boolean {
    return this.memories.has(memory);
  }

  wants(record: StoreRecord): boolean {
    return record.shelf.kind === 'memory';
  }

  added({ item }: Held): void {
    this.memories.add(item.memory);
  }

  removed({ item }: Held): void {
    this.memories.delete(item.memory);
  }
}
