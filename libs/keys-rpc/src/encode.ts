import type { Data } from '@caravan/bundle';
import {
  NO_BYTES,
  type CipherItem,
  type CryptoMethod,
  type CryptoOperation,
  type CryptoOutcome,
} from '@caravan/contracts';
import type {
  Crypto,
  KeyId,
  KeySelector,
  Message,
  NewContentKey,
  WrappedContentKey,
} from '@caravan/crypto';
import { toItem } from './items.js';

export interface EncodedCall {
  readonly method: CryptoMethod;
  readonly operation: CryptoOperation;
  /** What the key service may ask for, by number. Absent if all the data is in the operation. */
  readonly inputs: readonly Message[] | undefined;
}

/** The caller's side of one method of {@link Crypto}. */
export interface Call<Request, Success> {
  encode(request: Request): EncodedCall;
  /** `outputs` are the streamed ones, in order. */
  decode(outcome: CryptoOutcome, outputs: Data[]): Success;
}

type Calls = {
  readonly [K in keyof Crypto]: Call<
    Parameters<Crypto[K]>[0],
    Extract<Awaited<ReturnType<Crypto[K]>>, { ok: true }>
  >;
};

type AnyKey = KeySelector | NewContentKey | WrappedContentKey;

function methodOf(operation: keyof Crypto, algorithm: string, key: AnyKey): CryptoMethod {
  const fresh = 'recipients' in key ? key : undefined;
  const selectors = 'recipients' in key ? key.recipients : ['wrapped' in key ? key.recipient : key];
  return {
    operation,
    algorithm,
    keys: selectors.map(({ name = '', owner = '', previous = false }) => ({
      name,
      owner,
      previous,
    })),
    wrapping: 'wrapping' in key ? key.wrapping : '',
    contentKeyBytes: fresh?.lengthBytes ?? 0,
    reuseSeconds: fresh?.reuse?.seconds,
    reuseUses: fresh?.reuse?.uses,
    cipherKeyBytes: 0,
    ivBytes: 0,
    saltBytes: 0,
  };
}

function operationOf(key: AnyKey, proof: Uint8Array, items: CipherItem[]): CryptoOperation {
  const wrappedKey = 'wrapped' in key ? key.wrapped : NO_BYTES;
  return { method: 0, message: NO_BYTES, streamedBytes: 0, proof, wrappedKey, items };
}

function overMessage(
  name: keyof Crypto,
  algorithm: string,
  { key, message }: { readonly key: AnyKey; readonly message: Message },
  proof: Uint8Array = NO_BYTES,
): EncodedCall {
  const method = methodOf(name, algorithm, key);
  const operation = operationOf(key, proof, []);
  if (message.every((part) => part instanceof Uint8Array)) {
    operation.message = message.length === 1 && message[0] ? message[0] : Buffer.concat(message);
    return { method, operation, inputs: undefined };
  }
  operation.streamedBytes = message.reduce((sum, part) => sum + part.length, 0);
  return { method, operation, inputs: [message] };
}

function overItems(
  method: CryptoMethod,
  key: AnyKey,
  items: CipherItem[],
  data: Data[],
): EncodedCall {
  const isStreamed = items.some(({ streamedBytes }) => streamedBytes > 0);
  const inputs = isStreamed ? data.map((each) => [each]) : undefined;
  return { method, operation: operationOf(key, NO_BYTES, items), inputs };
}

function dataOf(item: CipherItem, outputs: Data[]): Data {
  const data = item.streamedBytes > 0 ? outputs.shift() : item.data;
  if (data === undefined) throw new RangeError('the key service left out an output');
  return data;
}

const checked = ({ keyId }: CryptoOutcome): { ok: true; keyId: KeyId } => ({
  ok: true,
  keyId: keyId as KeyId,
});

export const CALLS: Calls = {
  mac: {
    encode: (request) => overMessage('mac', request.hash, request),
    decode: ({ keyId, wrappedKeys, proof }) => ({
      ok: true,
      keyId: keyId as KeyId,
      wrappedKeys,
      mac: proof,
    }),
  },
  verifyMac: {
    encode: (check) => overMessage('verifyMac', check.hash, check, check.mac),
    decode: checked,
  },
  sign: {
    encode: (request) => overMessage('sign', request.scheme, request),
    decode: ({ keyId, proof }) => ({ ok: true, keyId: keyId as KeyId, signature: proof }),
  },
  verifySignature: {
    encode: (check) => overMessage('verifySignature', check.scheme, check, check.signature),
    decode: checked,
  },
  encrypt: {
    encode({ key, cipher, keyLengthBytes, ivLength, saltLength = 0, items }) {
      const method = methodOf('encrypt', cipher, key);
      method.cipherKeyBytes = keyLengthBytes;
      method.ivBytes = ivLength;
      method.saltBytes = saltLength;
      const encoded = items.map((item) => toItem(item.plaintext, item));
      return overItems(
        method,
        key,
        encoded,
        items.map((item) => item.plaintext),
      );
    },
    decode: ({ keyId, wrappedKeys, items }, outputs) => ({
      ok: true,
      keyId: keyId as KeyId,
      wrappedKeys,
      items: items.map((item) => ({
        iv: item.iv,
        tag: item.tag,
        ciphertext: dataOf(item, outputs),
      })),
    }),
  },
  decrypt: {
    encode({ key, cipher, keyLengthBytes, items }) {
      const method = methodOf('decrypt', cipher, key);
      method.cipherKeyBytes = keyLengthBytes;
      const encoded = items.map((item) => toItem(item.ciphertext, item));
      return overItems(
        method,
        key,
        encoded,
        items.map((item) => item.ciphertext),
      );
    },
    decode: ({ keyId, items }, outputs) => ({
      ok: true,
      keyId: keyId as KeyId,
      items: items.map((item) => dataOf(item, outputs)),
    }),
  },
};
