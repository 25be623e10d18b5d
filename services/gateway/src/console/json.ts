// Messages as the page sends and gets them: JSON, in which bytes are `{ "base64": "…" }`.
import type { IncomingMessage } from 'node:http';
import { ApiError } from '../api-error.js';

function revive(_key: string, value: unknown): unknown {
  const base64 = (value as { base64?: unknown } | null)?.base64;
  return typeof base64 === 'string' ? Buffer.from(base64, 'base64') : value;
}

export function toJson(message: unknown): string {
  function replace(this: Record<string, unknown>, key: string, value: unknown): unknown {
    const original = this[key];
    if (original instanceof Uint8Array) return { base64: Buffer.from(original).toString('base64') };
    return value === Infinity ? Number.MAX_VALUE : value;
  }
  return JSON.stringify(message, replace);
}

export async function readJson(request: IncomingMessage, maxBytes: number): Promise<object> {
  if (request.headers['content-type']?.split(';')[0] !== 'application/json') {
    throw new ApiError('INVALID_ARGUMENT', 'a request has the type application/json');
  }
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > maxBytes) {
      throw new ApiError('RESOURCE_EXHAUSTED', `this request may hold up to ${maxBytes} bytes`);
    }
    chunks.push(chunk);
  }
  try {
    const value: unknown = JSON.parse(Buffer.concat(chunks).toString(), revive);
    if (typeof value === 'object' && value !== null) return value;
  } catch {
    // The parser's message would quote the text, which may hold a secret.
  }
  throw new ApiError('INVALID_ARGUMENT', 'a request is one JSON object');
}
