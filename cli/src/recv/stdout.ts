import { fstatSync, fsyncSync } from 'node:fs';
import { toJson } from '../terminal/output.js';
import { printableLines } from '../terminal/text.js';

type Chunks = AsyncIterable<Uint8Array>;

/** Resolves once the system has the bytes, and fails if the reader has gone. */
function write(data: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) =>
    process.stdout.write(data, (error) => (error ? reject(error) : resolve())),
  );
}

function flush(): void {
  if (fstatSync(process.stdout.fd).isFile()) fsyncSync(process.stdout.fd);
}

/** A terminal gets text whose control characters are escaped. Anything else gets the bytes. */
export async function printPayload(chunks: Chunks): Promise<void> {
  if (!process.stdout.isTTY) {
    for await (const chunk of chunks) await write(chunk);
    return flush();
  }
  const decoder = new TextDecoder();
  let text = '';
  for await (const chunk of chunks) {
    text = decoder.decode(chunk, { stream: true });
    await write(printableLines(text));
  }
  await write(decoder.decode() + (text.endsWith('\n') ? '' : '\n'));
}

/** One line of JSON: the fields, and `payload` in base64. */
export async function printPayloadAsJson(fields: object, chunks: Chunks): Promise<void> {
  await write(`${toJson(fields).slice(0, -1)},"payload":"`);
  let rest = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([rest, chunk]);
    const whole = bytes.length - (bytes.length % 3);
    rest = bytes.subarray(whole);
    await write(bytes.toString('base64', 0, whole));
  }
  await write(`${rest.toString('base64')}"}\n`);
  flush();
}
