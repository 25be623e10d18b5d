import type { Data, ExternalData, NodeId } from '@caravan/bundle';

export type KeyId = string & { readonly keyId: true };

/**
 * Which long-term keys an operation may use: those of a name (every version of a rotated key), or
 * those of an owner. The owner of a shared secret is the node that it is shared with. The owner of
 * a key pair or certificate is the node that it names. With both, a key must match both.
 */
export interface KeySelector {
  readonly name?: string | undefined;
  readonly owner?: NodeId | undefined;
  /**
   * For sending: the version that the current one replaced, for as long as it is still accepted.
   * Outside a rotation there is none, and the operation fails with `no-key`.
   */
  readonly previous?: boolean | undefined;
}

export type HashName = (typeof HASH_NAMES)[number];
export const HASH_NAMES = ['sha1', 'sha256', 'sha384', 'sha512'] as const;

/** The input of a MAC or signature: the parts, joined. */
export type Message = readonly Data[];

/**
 * - `cms`: SignedData whose attached content is the SHA-256 of the message, with no attributes.
 * - `cms-detached`: detached SignedData with signed attributes, as DTN2 makes it.
 * - `pkcs1`: a bare RSASSA-PKCS1-v1_5 signature with SHA-256.
 */
export type SignatureScheme = (typeof SIGNATURE_SCHEMES)[number];
export const SIGNATURE_SCHEMES = ['cms', 'cms-detached', 'pkcs1'] as const;

/**
 * How a content key travels.
 * - `cms`: EnvelopedData with RSA-OAEP and AES. Opening also takes PKCS#1 v1.5, triple DES and BER.
 * - `cms-3des`: EnvelopedData with PKCS#1 v1.5 and triple DES, as DTN2 makes it.
 * - `oaep`: bare RSA-OAEP with SHA-1.
 * - `pkcs1`: bare RSAES-PKCS1-v1_5.
 * - `aes-kw`: the AES key wrap of RFC 3394.
 */
export type Wrapping = (typeof WRAPPINGS)[number];
export const WRAPPINGS = ['cms', 'cms-3des', 'oaep', 'pkcs1', 'aes-kw'] as const;

/** A content key that is made for the operation, or reused within the limits. */
export interface NewContentKey {
  readonly wrapping: Wrapping;
  readonly recipients: readonly KeySelector[];
  readonly lengthBytes: number;
  /** Default: 60 s or 2^20 uses. One use gives a key for each bundle. */
  readonly reuse?: { readonly seconds: number; readonly uses: number } | undefined;
}

export interface WrappedContentKey {
  readonly wrapping: Wrapping;
  readonly wrapped: Uint8Array;
  readonly recipient: KeySelector;
}

/** An expected failure. A fault, such as an absent token, is a {@link CryptoUnavailableError}. */
export interface CryptoFailure {
  readonly ok: false;
  readonly cause: 'no-key' | 'invalid' | 'untrusted';
  readonly detail: string;
}

export type CryptoResult<T> = (T & { readonly ok: true }) | CryptoFailure;

export interface MacRequest {
  readonly key: KeySelector | NewContentKey;
  readonly hash: HashName;
  readonly message: Message;
}

export interface MacCheck {
  readonly key: KeySelector | WrappedContentKey;
  readonly hash: HashName;
  readonly message: Message;
  readonly mac: Uint8Array;
}

export interface SignRequest {
  readonly key: KeySelector;
  readonly scheme: SignatureScheme;
  readonly message: Message;
}

/** With `key.owner`, the signature counts only under a key or certificate that names that node. */
export interface SignatureCheck extends SignRequest {
  readonly signature: Uint8Array;
}

/** GCM has a 16-byte tag. CBC has PKCS#7 padding and an empty tag, and takes only content keys. */
export type CipherName = (typeof CIPHER_NAMES)[number];
export const CIPHER_NAMES = ['aes-gcm', 'aes-cbc'] as const;

export interface ItemContext {
  readonly aad?: Uint8Array | undefined;
  /** The item's key is then the first 16 bytes of SHA-256 over the content key, the IV and this. */
  readonly kdfInfo?: Uint8Array | undefined;
}

export interface EncryptRequest {
  readonly key: KeySelector | NewContentKey;
  readonly cipher: CipherName;
  /** The key length that the suite names. A long-term key of another length is not used. */
  readonly keyLengthBytes: number;
  /** Each item gets a fresh random IV of this length, whose first `saltLength` bytes they share. */
  readonly ivLength: number;
  readonly saltLength?: number | undefined;
  readonly items: readonly (ItemContext & { readonly plaintext: Data })[];
}

export interface Ciphertext {
  readonly iv: Uint8Array;
  readonly ciphertext: Data;
  readonly tag: Uint8Array;
}

/** All items decrypt, or none does. A key that fails to unwrap looks like a tag that fails. */
export interface DecryptRequest {
  readonly key: KeySelector | WrappedContentKey;
  readonly cipher: CipherName;
  readonly keyLengthBytes: number;
  readonly items: readonly (ItemContext & Ciphertext)[];
}

export interface UsedKey {
  readonly keyId: KeyId;
}

export interface Protected extends UsedKey {
  /** One wrapped copy of the content key for each recipient. Empty under a long-term key. */
  readonly wrappedKeys: readonly Uint8Array[];
}

export type MacResult = CryptoResult<Protected & { mac: Uint8Array }>;
export type SignResult = CryptoResult<UsedKey & { signature: Uint8Array }>;
export type CheckResult = CryptoResult<UsedKey>;
export type EncryptResult = CryptoResult<Protected & { items: readonly Ciphertext[] }>;
export type DecryptResult = CryptoResult<UsedKey & { items: readonly Data[] }>;

/** Calls made in the same turn of the event loop may travel to the key service as one batch. */
export interface Crypto {
  mac(request: MacRequest): Promise<MacResult>;
  verifyMac(check: MacCheck): Promise<CheckResult>;
  /** The length of a signature changes only when its key or certificate does. */
  sign(request: SignRequest): Promise<SignResult>;
  verifySignature(check: SignatureCheck): Promise<CheckResult>;
  encrypt(request: EncryptRequest): Promise<EncryptResult>;
  decrypt(request: DecryptRequest): Promise<DecryptResult>;
}

/** Where external data is read from, and where the output for external input is written. */
export interface DataStore {
  read(data: Data): AsyncIterable<Uint8Array>;
  writer(): DataWriter;
}

export interface DataWriter {
  write(bytes: Uint8Array): Promise<void>;
  finish(): Promise<ExternalData>;
}

/** The key service or its token is away. The bundle is not at fault, and must wait. */
export class CryptoUnavailableError extends Error {
  override readonly name = 'CryptoUnavailableError';
}
