import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createSecretKey,
  type Cipher,
  type CipherGCMTypes,
  type Decipher,
  type KeyObject,
} from 'node:crypto';
import type { HashName } from '@caravan/crypto';
import {
  AES_KEY_BYTES,
  TAG_BYTES,
  type Chunks,
  type CipherParameters,
  type Secret,
  type Sink,
} from '../keyring/material.js';

/** RFC 3394 §2.2.3.1. */
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);
const NO_TAG = new Uint8Array(0);
const DERIVED_KEY_BYTES = 16;

async function pump(cipher: Cipher | Decipher, input: Chunks, sink: Sink): Promise<void> {
  if (input instanceof Uint8Array) return sink(cipher.update(input));
  for await (const chunk of input) await sink(cipher.update(chunk));
}

/** A secret in this process: a content key, or a key from a file. */
export class SoftwareSecret implements Secret {
  readonly lengthBytes: number;
  readonly aesBytes: number | undefined;
  readonly #key: KeyObject;
  private readonly aes: string;

  constructor(bytes: Uint8Array) {
    this.#key = createSecretKey(bytes);
    this.lengthBytes = bytes.length;
    this.aesBytes = AES_KEY_BYTES.includes(bytes.length) ? bytes.length : undefined;
    this.aes = `aes-${bytes.length * 8}`;
  }

  /** The key of one item in bp4, whose draft leaves the function open. */
  derive(iv: Uint8Array, info: Uint8Array): SoftwareSecret {
    const digest = createHash('sha256').update(this.#key.export()).update(iv).update(info).digest();
    return new SoftwareSecret(digest.subarray(0, DERIVED_KEY_BYTES));
  }

  async hmac(hash: HashName, message: Chunks): Promise<Uint8Array> {
    const hmac = createHmac(hash, this.#key);
    if (message instanceof Uint8Array) hmac.update(message);
    else for await (const chunk of message) hmac.update(chunk);
    return hmac.digest();
  }

  async encrypt(parameters: CipherParameters, plaintext: Chunks, sink: Sink): Promise<Uint8Array> {
    const { cipher, iv, aad } = parameters;
    if (cipher === 'aes-cbc') {
      const cbc = createCipheriv(`${this.aes}-cbc`, this.#key, iv);
      await pump(cbc, plaintext, sink);
      await sink(cbc.final());
      return NO_TAG;
    }
    const gcm = createCipheriv(`${this.aes}-gcm` as CipherGCMTypes, this.#key, iv);
    if (aad !== undefined) gcm.setAAD(aad);
    await pump(gcm, plaintext, sink);
    gcm.final();
    return gcm.getAuthTag();
  }

  async decrypt(
    parameters: CipherParameters,
    ciphertext: Chunks,
    tag: Uint8Array,
    sink: Sink,
  ): Promise<boolean> {
    const decipher = this.decipher(parameters, tag);
    await pump(decipher, ciphertext, sink);
    let rest: Uint8Array;
    try {
      rest = decipher.final();
    } catch {
      return false;
    }
    if (rest.length > 0) await sink(rest);
    return true;
  }

  wrap(contentKey: Uint8Array): Promise<Uint8Array> {
    const cipher = createCipheriv(this.keyWrap(), this.#key, KEY_WRAP_IV);
    return Promise.resolve(Buffer.concat([cipher.update(contentKey), cipher.final()]));
  }

  unwrap(wrapped: Uint8Array): Promise<Uint8Array | undefined> {
    try {
      const decipher = createDecipheriv(this.keyWrap(), this.#key, KEY_WRAP_IV);
      return Promise.resolve(Buffer.concat([decipher.update(wrapped), decipher.final()]));
    } catch {
      return Promise.resolve(undefined);
    }
  }

  private keyWrap(): string {
    return `id-aes${this.lengthBytes * 8}-wrap`;
  }

  private decipher({ cipher, iv, aad }: CipherParameters, tag: Uint8Array): Decipher {
    if (cipher === 'aes-cbc') return createDecipheriv(`${this.aes}-cbc`, this.#key, iv);
    const options = { authTagLength: TAG_BYTES };
    const gcm = createDecipheriv(`${this.aes}-gcm` as CipherGCMTypes, this.#key, iv, options);
    gcm.setAuthTag(tag);
    if (aad !== undefined) gcm.setAAD(aad);
    return gcm;
  }
}
