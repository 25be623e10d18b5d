import { randomBytes } from 'node:crypto';

export type Random = (lengthBytes: number) => Uint8Array;

const POOL_BYTES = 4096;

/** Random bytes, drawn in bulk because each call to the generator costs as much as a small cipher. */
export function pooledRandom(): Random {
  let pool = new Uint8Array(0);
  let at = 0;
  return (lengthBytes) => {
    if (at + lengthBytes > pool.length) {
      pool = new Uint8Array(randomBytes(Math.max(POOL_BYTES, lengthBytes)));
      at = 0;
    }
    const bytes = pool.slice(at, at + lengthBytes);
    pool.fill(0, at, (at += lengthBytes));
    return bytes;
  };
}
