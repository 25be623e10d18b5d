import { timingSafeEqual } from 'node:crypto';
import type { HashName } from '@caravan/crypto';
import ck, { type Handle, type Mechanism } from 'pkcs11js';
import { DIGEST_BYTES, TAG_BYTES } from '../keyring/material.js';
import type { Chunks, CipherParameters, Secret, Sink } from '../keyring/material.js';
import { createObject, forUse, template, type KeyObjects, type Placed } from './objects.js';
import { asBuffer, unlessUndecryptable, type Token } from './token.js';

const HMACS: Readonly<Record<HashName, Mechanism>> = {
  sha1: { mechanism: ck.CKM_SHA_1_HMAC },
  sha256: { mechanism: ck.CKM_SHA256_HMAC },
  sha384: { mechanism: ck.CKM_SHA384_HMAC },
  sha512: { mechanism: ck.CKM_SHA512_HMAC },
};
const KEY_WRAP = { mechanism: ck.CKM_AES_KEY_WRAP };
const KEY_WRAP_OVERHEAD = 8;
/** A token may hold back part of a block, and give it with the next. */
const SLACK_BYTES = 2 * TAG_BYTES;

/** A content key passes through the token as an object that lasts for one call. */
const CONTENT_KEY = {
  [ck.CKA_CLASS]: ck.CKO_SECRET_KEY,
  [ck.CKA_KEY_TYPE]: ck.CKK_GENERIC_SECRET,
  [ck.CKA_TOKEN]: false,
  [ck.CKA_SENSITIVE]: false,
  [ck.CKA_EXTRACTABLE]: true,
};

function gcm({ iv, aad }: CipherParameters): Mechanism {
  const parameter = {
    type: ck.CK_PARAMS_AES_GCM_v240,
    // A view of so short an array would cost V8 an allocation outside its heap.
    iv: Buffer.from(iv),
    ivBits: iv.length * 8,
    aad: aad?.length ? asBuffer(aad) : undefined,
    tagBits: TAG_BYTES * 8,
  };
  return { mechanism: ck.CKM_AES_GCM, parameter };
}

/** Tokens refuse an empty input in one part, so it goes the way of a stream with no parts. */
const isOnePart = (input: Chunks): input is Uint8Array =>
  input instanceof Uint8Array && input.length > 0;

async function* partsOf(input: Chunks): AsyncGenerator<Buffer> {
  for await (const chunk of input instanceof Uint8Array ? [input] : input) {
    if (chunk.length > 0) yield asBuffer(chunk);
  }
}

/** A long-term secret. It is used inside the token and never leaves it. */
export class TokenSecret implements Secret {
  readonly lengthBytes: number;
  readonly aesBytes: number | undefined;
  private readonly inUse: KeyObjects = {};

  constructor(
    private readonly token: Token,
    private readonly objects: () => KeyObjects,
    placed: Placed,
  ) {
    this.lengthBytes = placed.lengthBytes ?? 0;
    this.aesBytes = placed.aesBytes;
  }

  async hmac(hash: HashName, message: Chunks): Promise<Uint8Array> {
    const { token } = this;
    const key = this.handle('hmac');
    const start = (session: Handle): void => token.api.C_SignInit(session, HMACS[hash], key);
    if (isOnePart(message)) return token.perform('Sign', start, message, DIGEST_BYTES[hash]);
    return token.dedicated(async (session) => {
      start(session);
      for await (const part of partsOf(message)) {
        token.now(() => token.api.C_SignUpdate(session, part));
      }
      return token.now(() => token.api.C_SignFinal(session, Buffer.alloc(DIGEST_BYTES[hash])));
    });
  }

  async encrypt(parameters: CipherParameters, plaintext: Chunks, sink: Sink): Promise<Uint8Array> {
    if (!isOnePart(plaintext)) {
      return this.encrypting(parameters, sink, async (feed) => {
        for await (const part of partsOf(plaintext)) await feed(part);
      });
    }
    const { token } = this;
    const key = this.handle('aes');
    const start = (session: Handle): void => token.api.C_EncryptInit(session, gcm(parameters), key);
    const sealed = await token.perform('Encrypt', start, plaintext, plaintext.length + TAG_BYTES);
    await sink(sealed.subarray(0, -TAG_BYTES));
    return sealed.subarray(-TAG_BYTES);
  }

  async decrypt(
    parameters: CipherParameters,
    ciphertext: Chunks,
    tag: Uint8Array,
    sink: Sink,
  ): Promise<boolean> {
    if (!isOnePart(ciphertext)) return this.decryptStream(parameters, ciphertext, tag, sink);
    const { token } = this;
    const key = this.handle('aes');
    const start = (session: Handle): void => token.api.C_DecryptInit(session, gcm(parameters), key);
    const sealed = Buffer.concat([ciphertext, tag]);
    const plaintext = await token.decrypt(start, sealed);
    if (plaintext !== undefined) await sink(plaintext);
    return plaintext !== undefined;
  }

  wrap(contentKey: Uint8Array): Promise<Uint8Array> {
    const { token } = this;
    const key = this.handle('aes');
    const wrapped = Buffer.alloc(contentKey.length + KEY_WRAP_OVERHEAD);
    return token.pooled(async (session) => {
      const object = createObject(token, { ...CONTENT_KEY, [ck.CKA_VALUE]: asBuffer(contentKey) });
      try {
        const wrapping = token.api.C_WrapKeyAsync(session, KEY_WRAP, key, object, wrapped);
        return await token.offThread(wrapping, wrapped);
      } finally {
        token.remove(object);
      }
    });
  }

  unwrap(wrapped: Uint8Array): Promise<Uint8Array | undefined> {
    const { token } = this;
    const [key, input, wanted] = [this.handle('aes'), asBuffer(wrapped), template(CONTENT_KEY)];
    return token.pooled(async (session) => {
      const unwrapping = token.api.C_UnwrapKeyAsync(session, KEY_WRAP, key, input, wanted);
      const object = await token.offThread(unwrapping, input).catch(unlessUndecryptable);
      if (object === undefined) return undefined;
      const value = token.read(object, ck.CKA_VALUE);
      token.remove(object);
      return value;
    });
  }

  /** Removes what was in use, once the key has been destroyed. */
  release(): void {
    for (const object of [this.inUse.hmac, this.inUse.aes]) if (object) this.token.remove(object);
  }

  /**
   * A token keeps a whole GCM message in memory to decrypt it, but encrypts as the data comes. GCM
   * is a counter mode, so encrypting the ciphertext gives the plaintext, and encrypting that gives
   * the tag to compare. The first encryption's own tag means nothing, and never leaves here.
   */
  private async decryptStream(
    parameters: CipherParameters,
    ciphertext: Chunks,
    tag: Uint8Array,
    sink: Sink,
  ): Promise<boolean> {
    const discard = (): void => undefined;
    const expected = await this.encrypting(parameters, discard, (feed) =>
      this.encrypt(parameters, ciphertext, async (plaintext) => {
        await feed(asBuffer(plaintext));
        await sink(plaintext);
      }),
    );
    return timingSafeEqual(expected, tag);
  }

  /** Encrypts whatever `supply` feeds it, and gives the tag. */
  private encrypting(
    parameters: CipherParameters,
    sink: Sink,
    supply: (feed: (part: Buffer) => Promise<void>) => Promise<unknown>,
  ): Promise<Uint8Array> {
    const { token } = this;
    const emit = async (output: Buffer): Promise<void> => {
      if (output.length > 0) await sink(output);
    };
    return token.dedicated(async (session) => {
      token.api.C_EncryptInit(session, gcm(parameters), this.handle('aes'));
      await supply((part) => {
        const output = Buffer.allocUnsafe(part.length + SLACK_BYTES);
        return emit(token.now(() => token.api.C_EncryptUpdate(session, part, output)));
      });
      const rest = token.now(() => token.api.C_EncryptFinal(session, Buffer.alloc(SLACK_BYTES)));
      await emit(rest.subarray(0, -TAG_BYTES));
      return rest.subarray(-TAG_BYTES);
    });
  }

  private handle(part: 'hmac' | 'aes'): Handle {
    return (this.inUse[part] ??= forUse(this.token, this.objects()[part]));
  }
}
