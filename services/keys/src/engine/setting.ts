import type { DataStore } from '@caravan/crypto';
import type { KeyRing } from '../keyring/key-ring.js';
import type { ContentKeys } from './content-keys.js';
import type { Random } from './random.js';

/** What one operation works with, fixed when it starts. */
export interface Setting {
  readonly ring: KeyRing;
  readonly contentKeys: ContentKeys;
  readonly nowMs: number;
  readonly random: Random;
  readonly data: DataStore;
  readonly sendCertificates: boolean;
}
