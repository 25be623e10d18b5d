import type { CipherName, HashName } from '@caravan/crypto';

/** Bytes at hand, or a stream of them that can be read once. */
export type Chunks = Uint8Array | AsyncIterable<Uint8Array>;
export type Sink = (chunk: Uint8Array) => Promise<void> | void;

export const TAG_BYTES = 16;
export const AES_KEY_BYTES: readonly number[] = [16, 24, 32];
export const DIGEST_BYTES: Readonly<Record<HashName, number>> = {
  sha1: 20,
  sha256: 32,
  sha384: 48,
  sha512: 64,
};

export interface CipherParameters {
  readonly cipher: CipherName;
  readonly iv: Uint8Array;
  readonly aad?: Uint8Array | undefined;
}

/** What can be done with a symmetric key, whether it is in memory or in a token. */
export interface Secret {
  readonly lengthBytes: number;
  /** Its length as an AES key, if it can be one. */
  readonly aesBytes: number | undefined;
  hmac(hash: HashName, message: Chunks): Promise<Uint8Array>;
  /** Gives the tag. */
  encrypt(parameters: CipherParameters, plaintext: Chunks, sink: Sink): Promise<Uint8Array>;
  /** What the sink was given is authentic only if the answer is true. */
  decrypt(
    parameters: CipherParameters,
    ciphertext: Chunks,
    tag: Uint8Array,
    sink: Sink,
  ): Promise<boolean>;
  /** RFC 3394. */
  wrap(contentKey: Uint8Array): Promise<Uint8Array>;
  unwrap(wrapped: Uint8Array): Promise<Uint8Array | undefined>;
}

export type RsaPadding = 'oaep' | 'pkcs1';

/** What can be done with an RSA private key. */
export interface PrivateKey {
  /** RSASSA-PKCS1-v1_5 of a SHA-256 digest. */
  signDigest(digest: Uint8Array): Promise<Uint8Array>;
  /** Opens a transported key. Any failure gives random bytes (RFC 3218 §2.3.2). */
  openKey(padding: RsaPadding, encrypted: Uint8Array, lengthBytes: number): Promise<Uint8Array>;
}
