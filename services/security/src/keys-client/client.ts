import type { Data } from '@caravan/bundle';
import type { CryptoMethod, CryptoOutcome } from '@caravan/contracts';
import { CryptoUnavailableError } from '@caravan/crypto';
import type { Crypto, CryptoFailure, DataStore } from '@caravan/crypto';
import { CALLS, CryptoClient, keysChannel, type Call, type EncodedCall } from '@caravan/keys-rpc';
import type { Carrier, Config } from '@caravan/platform';
import { Batcher } from './batcher.js';
import { Streamer } from './streamer.js';

export interface KeysClient extends Crypto {
  close(): void;
}

/** Longer streams have their own few places, so that they never hold up the shorter ones. */
const LONG_STREAM_BYTES = 4 * 1024 * 1024;
const SHORT_STREAMS = 6;
const LONG_STREAMS = 2;

function mayUseRsa({ operation, wrapping }: CryptoMethod): boolean {
  const isSignature = operation === 'sign' || operation === 'verifySignature';
  return isSignature || (wrapping !== '' && wrapping !== 'aes-kw');
}

function isLong({ operation }: EncodedCall): boolean {
  return [operation, ...operation.items].some((part) => part.streamedBytes > LONG_STREAM_BYTES);
}

function resultOf<Success>(
  call: Call<never, Success>,
  outcome: CryptoOutcome,
  outputs: Data[],
): Success | CryptoFailure {
  const { failure: cause, detail } = outcome;
  if (cause === '') return call.decode(outcome, outputs);
  if (cause === 'no-key' || cause === 'invalid' || cause === 'untrusted') {
    return { ok: false, cause, detail };
  }
  if (cause === 'unavailable') throw new CryptoUnavailableError(detail);
  throw new Error(`the key service failed: ${detail}`);
}

/** Cryptography by the key service. It connects when it is first used, and again after any loss. */
export function connectKeys(context: { config: Config; blobs: DataStore }): KeysClient {
  const client = new CryptoClient(...keysChannel(context.config, 'security'));
  // A MAC takes microseconds, and must not wait in line behind signatures.
  const quick = new Batcher(client);
  const slow = new Batcher(client);
  const short = new Streamer(client, context.blobs, SHORT_STREAMS);
  const long = new Streamer(client, context.blobs, LONG_STREAMS);

  function remote<Request, Success>(codec: Call<Request, Success>) {
    return (request: Request): Promise<Success | CryptoFailure> => {
      const call = codec.encode(request);
      const { trace } = request as Carrier;
      if (trace !== undefined) call.operation.trace = trace;
      if (call.inputs !== undefined) {
        const streamed = (isLong(call) ? long : short).perform(call);
        return streamed.then(({ outcome, outputs }) => resultOf(codec, outcome, outputs));
      }
      return new Promise((resolve, reject) => {
        const settle = (outcome: CryptoOutcome): void => {
          try {
            resolve(resultOf(codec, outcome, []));
          } catch (error) {
            reject(error as Error);
          }
        };
        (mayUseRsa(call.method) ? slow : quick).add({ call, settle, reject });
      });
    };
  }

  return {
    mac: remote(CALLS.mac),
    verifyMac: remote(CALLS.verifyMac),
    sign: remote(CALLS.sign),
    verifySignature: remote(CALLS.verifySignature),
    encrypt: remote(CALLS.encrypt),
    decrypt: remote(CALLS.decrypt),
    close: () => client.close(),
  };
}
