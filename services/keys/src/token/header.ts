import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { flush, updateFile } from '../durable-files.js';

/** The file starts with a count of its changes. */
const COUNTER_BYTES = 8;

function read(file: string): Buffer {
  return existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
}

function headerIn(objects: string): string | undefined {
  const [token] = existsSync(objects) ? readdirSync(objects) : [];
  return token === undefined ? undefined : join(objects, token, 'token.object');
}

/**
 * At each login, SoftHSM empties the file that holds the token's master key and writes it again. A
 * kill, a power cut or a full disk just then would lose every key, so a spare is kept. Call this
 * before logging in.
 */
export function mendHeader(folder: string): void {
  const header = headerIn(join(folder, 'objects'));
  if (header === undefined) return;
  const spareFile = join(folder, 'spare-header');
  const [found, spare] = [read(header), read(spareFile)];
  if (found.length < spare.length || (spare.length > 0 && found.every((byte) => byte === 0))) {
    updateFile(header, spare);
  } else if (!found.subarray(COUNTER_BYTES).equals(spare.subarray(COUNTER_BYTES))) {
    updateFile(spareFile, found);
    flush(folder);
  }
}
