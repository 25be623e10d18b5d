import type { Crypto, DataStore } from '@caravan/crypto';
import type { KeyRing, KeyStore } from '../keyring/key-ring.js';
import { decrypt, encrypt } from './ciphers.js';
import { ContentKeys } from './content-keys.js';
import { mac, verifyMac } from './macs.js';
import { pooledRandom, type Random } from './random.js';
import type { Setting } from './setting.js';
import { sign, verifySignature } from './signatures.js';

export interface EngineOptions {
  /** The source of content keys, salts and IVs, in that order. For reproducing published examples. */
  readonly random?: Random | undefined;
  readonly now?: (() => number) | undefined;
  /** Whether a signature carries the certificates that an authority issued for it. Default true. */
  readonly sendCertificates?: boolean | undefined;
}

function noExternalData(): never {
  throw new TypeError('this engine was given no store for external data');
}

const NO_DATA: DataStore = { read: noExternalData, writer: noExternalData };

/** All bundle cryptography, over keys in a token or in memory. */
export class Engine {
  private readonly contentKeys = new WeakMap<KeyRing, ContentKeys>();
  private readonly random: Random;

  constructor(
    private readonly store: KeyStore,
    private readonly options: EngineOptions = {},
  ) {
    this.random = options.random ?? pooledRandom();
  }

  over(data: DataStore = NO_DATA): Crypto {
    const operation =
      <Request, Result>(run: (setting: Setting, request: Request) => Promise<Result>) =>
      (request: Request): Promise<Result> => {
        try {
          return run(this.setting(data), request);
        } catch (error) {
          return Promise.reject(error as Error);
        }
      };
    return {
      mac: operation(mac),
      verifyMac: operation(verifyMac),
      sign: operation(sign),
      verifySignature: operation(verifySignature),
      encrypt: operation(encrypt),
      decrypt: operation(decrypt),
    };
  }

  private setting(data: DataStore): Setting {
    const { now = Date.now, sendCertificates = true } = this.options;
    const ring = this.store.ring();
    let contentKeys = this.contentKeys.get(ring);
    if (contentKeys === undefined)
      this.contentKeys.set(ring, (contentKeys = new ContentKeys(ring)));
    return { ring, contentKeys, nowMs: now(), random: this.random, data, sendCertificates };
  }
}
