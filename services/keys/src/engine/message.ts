import { createHash } from 'node:crypto';
import type { DataStore, Message } from '@caravan/crypto';
import type { Chunks } from '../keyring/material.js';

export function joined(parts: readonly Uint8Array[]): Uint8Array {
  return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
}

async function* stream(message: Message, data: DataStore): AsyncGenerator<Uint8Array> {
  for (const part of message) {
    if (part instanceof Uint8Array) yield part;
    else yield* data.read(part);
  }
}

/** Each call reads the message afresh. */
export function chunksOf(message: Message, data: DataStore): Chunks {
  const isAtHand = message.every((part) => part instanceof Uint8Array);
  return isAtHand ? joined(message) : stream(message, data);
}

export async function digestOf(message: Message, data: DataStore): Promise<Uint8Array> {
  const hash = createHash('sha256');
  for await (const chunk of stream(message, data)) hash.update(chunk);
  return hash.digest();
}
