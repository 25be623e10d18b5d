import type { Data } from '@caravan/bundle';
import { NO_BYTES, type CipherItem } from '@caravan/contracts';
import type { Ciphertext, ItemContext } from '@caravan/crypto';

export function toItem(data: Data, rest: ItemContext & Partial<Ciphertext> = {}): CipherItem {
  const isInline = data instanceof Uint8Array;
  return {
    data: isInline ? data : NO_BYTES,
    streamedBytes: isInline ? 0 : data.length,
    iv: rest.iv ?? NO_BYTES,
    tag: rest.tag ?? NO_BYTES,
    aad: rest.aad,
    kdfInfo: rest.kdfInfo,
  };
}
