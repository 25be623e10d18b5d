import { createReadStream, fstatSync } from 'node:fs';
import { access, constants, stat } from 'node:fs/promises';
import type { Payload } from '@caravan/client';
import { whyUnreadable } from '@caravan/documents';
import { UsageError } from '../exit.js';
import { note } from '../terminal/output.js';
import { ProgressBar } from '../terminal/progress.js';

/** Input that can be read only once is kept in memory up to this size, to send it again if need be. */
const KEPT_BYTES = 8 * 2 ** 20;
const READ_BYTES = 256 * 1024;

async function* withProgress(
  stream: AsyncIterable<Uint8Array>,
  totalBytes?: number,
): AsyncGenerator<Uint8Array> {
  const bar = new ProgressBar('sending', totalBytes);
  let doneBytes = 0;
  try {
    for await (const chunk of stream) {
      yield chunk;
      bar.update((doneBytes += chunk.length));
    }
  } finally {
    bar.clear();
  }
}

async function readOnce(stream: AsyncIterable<Uint8Array>): Promise<Payload> {
  const chunks = stream[Symbol.asyncIterator]();
  const start: Uint8Array[] = [];
  for (let length = 0; length <= KEPT_BYTES;) {
    const next = await chunks.next();
    if (next.done) return Buffer.concat(start);
    start.push(next.value);
    length += next.value.length;
  }
  async function* whole(): AsyncGenerator<Uint8Array> {
    yield* start.splice(0);
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  return withProgress(whole());
}

/** A file, or standard input for none or `-`. */
export async function openInput(file = '-'): Promise<Payload> {
  if (file === '-') {
    if (fstatSync(0).isDirectory()) throw new UsageError('standard input is a folder');
    if (process.stdin.isTTY) note('Type the payload, and end it with Ctrl-D.');
    return readOnce(process.stdin);
  }
  const found = await access(file, constants.R_OK)
    .then(() => stat(file))
    .catch((error: unknown) => {
      throw new UsageError(`cannot read ${file}: ${whyUnreadable(error)}`);
    });
  if (found.isDirectory()) throw new UsageError(`${file} is a folder; pack it into one file first`);
  const open = (): AsyncIterable<Uint8Array> =>
    createReadStream(file, { highWaterMark: READ_BYTES });
  if (!found.isFile() || found.size <= READ_BYTES) return readOnce(open());
  return () => withProgress(open(), found.size);
}
