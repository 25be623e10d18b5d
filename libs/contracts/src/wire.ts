// What the generated code is made to use in place of its own allocations.
import { BinaryWriter } from '@bufbuild/protobuf/wire';

/** The value of every `bytes` field that is not set. */
export const NO_BYTES: Uint8Array = Buffer.alloc(0);

/** A writer that has grown beyond this is not kept. */
const MAX_KEPT_BYTES = 8 * 2 ** 20;

export interface Encoder<T> {
  encode(message: T, writer?: BinaryWriter): BinaryWriter;
}

let spare: BinaryWriter | undefined;

/** A new writer doubles its buffer a dozen times on the way to one batch, so one is used again. */
export function encodeMessage<T>(type: Encoder<T>, message: T): Buffer {
  const writer = spare ?? new BinaryWriter();
  // One that fails is left in the middle of a message.
  spare = undefined;
  const { buffer, byteOffset, length } = type.encode(message, writer).finish();
  if (length <= MAX_KEPT_BYTES) spare = writer;
  return Buffer.from(buffer, byteOffset, length);
}
