import type { Data } from '@caravan/bundle';
import type {
  CipherName,
  Ciphertext,
  CryptoFailure,
  DataStore,
  DecryptRequest,
  DecryptResult,
  EncryptRequest,
  EncryptResult,
  ItemContext,
} from '@caravan/crypto';
import { failure, isFailure } from '../keyring/key-ring.js';
import { AES_KEY_BYTES, TAG_BYTES, type Chunks, type Secret } from '../keyring/material.js';
import { SoftwareSecret } from '../software/software-secret.js';
import { joined } from './message.js';
import { cipherNeed } from './needs.js';
import { secretsToTry, secretToSend } from './secrets.js';
import type { Setting } from './setting.js';

/** More plaintext than this is not held until its tag verifies: it is decrypted a second time. */
const MAX_HELD_BYTES = 4 * 1024 * 1024;

const SHAPES: Readonly<Record<CipherName, { minIv: number; maxIv: number; tag: number }>> = {
  'aes-gcm': { minIv: 8, maxIv: 16, tag: TAG_BYTES },
  'aes-cbc': { minIv: 16, maxIv: 16, tag: 0 },
};

const UNDECRYPTABLE = failure(
  'invalid',
  'it does not decrypt: it was altered, or the key is wrong',
);

type Item = DecryptRequest['items'][number];

function misfit(
  { cipher, key, keyLengthBytes, items }: EncryptRequest | DecryptRequest,
  ivLengths: readonly number[],
): CryptoFailure | undefined {
  const { minIv, maxIv } = SHAPES[cipher];
  if (!AES_KEY_BYTES.includes(keyLengthBytes)) {
    return failure('invalid', `AES has no key of ${keyLengthBytes} bytes`);
  }
  if (ivLengths.some((length) => length < minIv || length > maxIv)) {
    return failure('invalid', `the IV does not have ${minIv} to ${maxIv} bytes`);
  }
  if ('wrapping' in key) return undefined;
  const isPlainGcm = cipher === 'aes-gcm' && items.every((item) => item.kdfInfo === undefined);
  return isPlainGcm ? undefined : failure('invalid', 'this cipher takes only a content key');
}

function secretFor(secret: Secret, iv: Uint8Array, { kdfInfo }: ItemContext): Secret {
  return kdfInfo && secret instanceof SoftwareSecret ? secret.derive(iv, kdfInfo) : secret;
}

function input(data: Data, store: DataStore): Chunks {
  return data instanceof Uint8Array ? data : store.read(data);
}

export async function encrypt(setting: Setting, request: EncryptRequest): Promise<EncryptResult> {
  const { cipher, keyLengthBytes, ivLength, saltLength = 0 } = request;
  const unfit = misfit(request, [ivLength]);
  if (unfit) return unfit;
  const ownIvBytes = ivLength - saltLength;
  if (cipher === 'aes-gcm' && request.items.length > 1 && ownIvBytes < SHAPES[cipher].minIv) {
    return failure('invalid', 'the items would share too much of their IV');
  }
  const key = await secretToSend(setting, request.key, 'encrypt', cipherNeed(keyLengthBytes));
  if (isFailure(key)) return key;
  if (key.secret.aesBytes !== keyLengthBytes) {
    return failure('invalid', `the content key does not have ${keyLengthBytes} bytes`);
  }

  const salt = saltLength > 0 ? setting.random(saltLength) : undefined;
  const items: Ciphertext[] = [];
  for (const item of request.items) {
    const own = setting.random(ownIvBytes);
    const iv = salt ? Buffer.concat([salt, own]) : own;
    const parts: Uint8Array[] = [];
    const writer = item.plaintext instanceof Uint8Array ? undefined : setting.data.writer();
    const tag = await secretFor(key.secret, iv, item).encrypt(
      { cipher, iv, aad: item.aad },
      input(item.plaintext, setting.data),
      (chunk) => (writer ? writer.write(chunk) : void parts.push(chunk)),
    );
    items.push({ iv, tag, ciphertext: writer ? await writer.finish() : joined(parts) });
  }
  return { ok: true, keyId: key.keyId, wrappedKeys: key.wrappedKeys, items };
}

/** Checks one item, and gives a way to get its plaintext. Until that is called, none is written. */
async function authenticate(
  store: DataStore,
  cipher: CipherName,
  key: Secret,
  item: Item,
): Promise<(() => Data | Promise<Data | undefined>) | undefined> {
  const { iv, aad, tag, ciphertext } = item;
  const secret = secretFor(key, iv, item);
  const parameters = { cipher, iv, aad };
  const isHeld = ciphertext instanceof Uint8Array || ciphertext.length <= MAX_HELD_BYTES;
  const held: Uint8Array[] = [];
  const hold = (chunk: Uint8Array): void => void (isHeld && held.push(chunk));
  if (!(await secret.decrypt(parameters, input(ciphertext, store), tag, hold))) return undefined;
  if (ciphertext instanceof Uint8Array) return () => joined(held);
  return async () => {
    const writer = store.writer();
    const write = (chunk: Uint8Array): Promise<void> => writer.write(chunk);
    for (const chunk of held) await write(chunk);
    const isWhole =
      isHeld || (await secret.decrypt(parameters, store.read(ciphertext), tag, write));
    return isWhole ? writer.finish() : undefined;
  };
}

async function decryptAll(
  store: DataStore,
  { cipher, items }: DecryptRequest,
  secret: Secret,
): Promise<Data[] | undefined> {
  const releases = [];
  for (const item of items) {
    const release = await authenticate(store, cipher, secret, item);
    if (release === undefined) return undefined;
    releases.push(release);
  }
  const plaintexts: Data[] = [];
  for (const release of releases) {
    const plaintext = await release();
    if (plaintext === undefined) return undefined;
    plaintexts.push(plaintext);
  }
  return plaintexts;
}

export async function decrypt(setting: Setting, request: DecryptRequest): Promise<DecryptResult> {
  const { cipher, key, keyLengthBytes } = request;
  const ivLengths = request.items.map(({ iv }) => iv.length);
  const unfit = misfit(request, ivLengths);
  if (unfit) return unfit;
  const need = cipherNeed(keyLengthBytes);
  const candidates = secretsToTry(setting, key, 'encrypt', need, keyLengthBytes);
  if (isFailure(candidates)) return candidates;
  const isWellFormed = request.items.every(({ tag }) => tag.length === SHAPES[cipher].tag);
  if (!isWellFormed || request.items.length === 0) return UNDECRYPTABLE;
  for (const candidate of candidates) {
    const items = await decryptAll(setting.data, request, await candidate.secret());
    if (items !== undefined) return { ok: true, keyId: candidate.keyId, items };
  }
  return UNDECRYPTABLE;
}
