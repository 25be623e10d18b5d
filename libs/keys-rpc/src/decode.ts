import type { Data, NodeId } from '@caravan/bundle';
import {
  NO_BYTES,
  type CipherItem,
  type CryptoMethod,
  type CryptoOperation,
  type CryptoOutcome,
} from '@caravan/contracts';
import {
  CIPHER_NAMES,
  HASH_NAMES,
  SIGNATURE_SCHEMES,
  WRAPPINGS,
  type Crypto,
  type CryptoFailure,
  type KeySelector,
  type Message,
  type NewContentKey,
  type Protected,
  type UsedKey,
  type WrappedContentKey,
} from '@caravan/crypto';
import { toItem } from './items.js';

/** Carries out one operation. A streamed input is external data whose blob is its number. */
export type Performer = (crypto: Crypto, operation: CryptoOperation) => Promise<CryptoOutcome>;

function oneOf<T extends string>(choices: readonly T[], text: string): T {
  if (choices.includes(text as T)) return text as T;
  throw new RangeError(`${JSON.stringify(text)} is not one of ${choices.join(', ')}`);
}

function inputOf(inline: Uint8Array, length: number, index: number): Data {
  return length > 0 ? { ranges: [{ blob: String(index), offset: 0, length }], length } : inline;
}

const messageOf = ({ message, streamedBytes }: CryptoOperation): Message => [
  inputOf(message, streamedBytes, 0),
];

function failed({ cause, detail }: CryptoFailure): CryptoOutcome {
  return { failure: cause, detail, keyId: '', proof: NO_BYTES, wrappedKeys: [], items: [] };
}

function succeeded(
  { keyId, wrappedKeys = [] }: UsedKey & Partial<Protected>,
  proof: Uint8Array = NO_BYTES,
  items: CipherItem[] = [],
): CryptoOutcome {
  return { failure: '', detail: '', keyId, proof, wrappedKeys: [...wrappedKeys], items };
}

interface KeyChoices {
  readonly direct: KeySelector;
  readonly sending: KeySelector | NewContentKey;
  accepting(operation: CryptoOperation): KeySelector | WrappedContentKey;
}

function keyChoices(method: CryptoMethod): KeyChoices {
  const recipients = method.keys.map(({ name, owner, previous }) => ({
    name: name || undefined,
    owner: (owner || undefined) as NodeId | undefined,
    previous,
  }));
  const [direct = {}] = recipients;
  if (method.wrapping === '') return { direct, sending: direct, accepting: () => direct };
  const wrapping = oneOf(WRAPPINGS, method.wrapping);
  const { reuseSeconds: seconds, reuseUses: uses } = method;
  const reuse = seconds === undefined || uses === undefined ? undefined : { seconds, uses };
  return {
    direct,
    sending: { wrapping, recipients, lengthBytes: method.contentKeyBytes, reuse },
    accepting: ({ wrappedKey }) => ({ wrapping, wrapped: wrappedKey, recipient: direct }),
  };
}

const PERFORMERS: Record<keyof Crypto, (method: CryptoMethod, keys: KeyChoices) => Performer> = {
  mac({ algorithm }, { sending: key }) {
    const hash = oneOf(HASH_NAMES, algorithm);
    return async (crypto, operation) => {
      const result = await crypto.mac({ key, hash, message: messageOf(operation) });
      return result.ok ? succeeded(result, result.mac) : failed(result);
    };
  },
  verifyMac({ algorithm }, { accepting }) {
    const hash = oneOf(HASH_NAMES, algorithm);
    return async (crypto, operation) => {
      const [key, message] = [accepting(operation), messageOf(operation)];
      const result = await crypto.verifyMac({ key, hash, message, mac: operation.proof });
      return result.ok ? succeeded(result) : failed(result);
    };
  },
  sign({ algorithm }, { direct: key }) {
    const scheme = oneOf(SIGNATURE_SCHEMES, algorithm);
    return async (crypto, operation) => {
      const result = await crypto.sign({ key, scheme, message: messageOf(operation) });
      return result.ok ? succeeded(result, result.signature) : failed(result);
    };
  },
  verifySignature({ algorithm }, { direct: key }) {
    const scheme = oneOf(SIGNATURE_SCHEMES, algorithm);
    return async (crypto, operation) => {
      const check = { key, scheme, message: messageOf(operation), signature: operation.proof };
      const result = await crypto.verifySignature(check);
      return result.ok ? succeeded(result) : failed(result);
    };
  },
  encrypt({ algorithm, cipherKeyBytes, ivBytes, saltBytes }, { sending: key }) {
    const cipher = oneOf(CIPHER_NAMES, algorithm);
    return async (crypto, operation) => {
      const result = await crypto.encrypt({
        key,
        cipher,
        keyLengthBytes: cipherKeyBytes,
        ivLength: ivBytes,
        saltLength: saltBytes,
        items: operation.items.map(({ data, streamedBytes, aad, kdfInfo }, index) => ({
          plaintext: inputOf(data, streamedBytes, index),
          aad,
          kdfInfo,
        })),
      });
      if (!result.ok) return failed(result);
      return succeeded(
        result,
        NO_BYTES,
        result.items.map((item) => toItem(item.ciphertext, item)),
      );
    };
  },
  decrypt({ algorithm, cipherKeyBytes }, { accepting }) {
    const cipher = oneOf(CIPHER_NAMES, algorithm);
    return async (crypto, operation) => {
      const result = await crypto.decrypt({
        key: accepting(operation),
        cipher,
        keyLengthBytes: cipherKeyBytes,
        items: operation.items.map(({ data, streamedBytes, iv, tag, aad, kdfInfo }, index) => ({
          ciphertext: inputOf(data, streamedBytes, index),
          iv,
          tag,
          aad,
          kdfInfo,
        })),
      });
      if (!result.ok) return failed(result);
      return succeeded(
        result,
        NO_BYTES,
        result.items.map((data) => toItem(data)),
      );
    };
  },
};

/** The key service's side of a method. Throws a RangeError for one that it does not know. */
export function decodeMethod(method: CryptoMethod): Performer {
  const name = oneOf(Object.keys(PERFORMERS) as (keyof Crypto)[], method.operation);
  return PERFORMERS[name](method, keyChoices(method));
}
