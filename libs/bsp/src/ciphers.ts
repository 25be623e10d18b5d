import { encodeSdnv, type Block, type Bundle, type Data } from '@caravan/bundle';
import type {
  Crypto,
  DecryptRequest,
  KeyId,
  NewContentKey,
  WrappedContentKey,
} from '@caravan/crypto';
import { failure, PAYLOAD_TYPE, type Failure } from '@caravan/protection';
import { layoutOf } from './layouts/index.js';
import { BLOCK_TYPE, type Contents, type Items } from './security-block.js';

const KEY_BYTES = 16;
const SALT_BYTES = 4;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const CBC_IV_BYTES = 16;
const NO_TAG = new Uint8Array(0);

/** Something to encrypt or decrypt: the payload, or an encapsulated block. */
export interface Piece {
  readonly data: Data;
  readonly isPayload: boolean;
  /** How many blocks after the first PCB it stands. */
  readonly distance: number;
}

/** What one piece adds to the parameters and the result of its block. */
export interface EncryptedPiece {
  readonly ciphertext: Data;
  readonly parameters?: Items | undefined;
  readonly result?: Items | undefined;
}

export interface Encrypted {
  readonly ok: true;
  readonly wrappedKeys: readonly Uint8Array[];
  /** The parameters that only the first block has. */
  readonly shared: Items;
  readonly pieces: readonly EncryptedPiece[];
}

type Item = DecryptRequest['items'][number];
type Correlator = Contents['correlator'];

/** Draft 01 §4.3: header number, header type and correlator. The first CH was header 2 when it was made. */
function kdfInfo({ isPayload, distance }: Piece, correlator: Correlator): Uint8Array {
  if (isPayload) return Uint8Array.of(2 + distance, PAYLOAD_TYPE);
  return Uint8Array.of(2 + distance, BLOCK_TYPE.pib, ...encodeSdnv(correlator ?? 0));
}

export function distanceOf(bundle: Bundle, from: Block, to: Block): number {
  const between = bundle.blocks.slice(bundle.blocks.indexOf(from), bundle.blocks.indexOf(to));
  return between.filter((block) => block.type !== BLOCK_TYPE.bab).length;
}

/** RFC 6257 §4.3 and §4.4, or draft 01 §4.3: encrypts the pieces under one bundle encryption key. */
export async function encryptPieces(
  bundle: Bundle,
  how: { key: Omit<NewContentKey, 'lengthBytes'>; correlator: Correlator },
  pieces: readonly Piece[],
  crypto: Crypto,
): Promise<Encrypted | Failure> {
  const { cipher } = layoutOf(bundle);
  const cbc = cipher === 'aes-cbc';
  const encrypted = await crypto.encrypt({
    key: { ...how.key, lengthBytes: KEY_BYTES },
    cipher,
    keyLengthBytes: KEY_BYTES,
    ivLength: cbc ? CBC_IV_BYTES : NONCE_BYTES,
    saltLength: cbc ? CBC_IV_BYTES : SALT_BYTES,
    items: pieces.map((piece) => ({
      plaintext: piece.data,
      kdfInfo: cbc ? kdfInfo(piece, how.correlator) : undefined,
    })),
  });
  if (!encrypted.ok) return encrypted;

  const firstIv = encrypted.items[0]?.iv;
  return {
    ok: true,
    wrappedKeys: encrypted.wrappedKeys,
    shared: cbc ? { iv: firstIv } : { salt: firstIv?.subarray(0, SALT_BYTES) },
    pieces: encrypted.items.map(({ iv, ciphertext, tag }, index) => {
      const parameters = cbc ? undefined : { iv: iv.subarray(SALT_BYTES) };
      if (pieces[index]?.isPayload)
        return { ciphertext, parameters, result: cbc ? {} : { icv: tag } };
      const encapsulated = Buffer.concat([ciphertext as Uint8Array, tag]);
      return { ciphertext, parameters, result: { encapsulated } };
    }),
  };
}

/** A piece of ciphertext, with the block that holds its IV. */
export type CipherPiece = Piece & { readonly contents: Contents };

function gcmItem(
  { data, isPayload, contents }: CipherPiece,
  salt: Uint8Array | undefined,
): Item | undefined {
  const iv = contents.parameters?.iv;
  if (salt?.length !== SALT_BYTES || iv?.length !== NONCE_BYTES - SALT_BYTES) return undefined;
  const nonce = Buffer.concat([salt, iv]);
  if (isPayload) {
    const tag = contents.result?.icv;
    return tag?.length === TAG_BYTES ? { iv: nonce, ciphertext: data, tag } : undefined;
  }
  if (!(data instanceof Uint8Array) || data.length < TAG_BYTES) return undefined;
  return { iv: nonce, ciphertext: data.subarray(0, -TAG_BYTES), tag: data.subarray(-TAG_BYTES) };
}

function cbcItem(piece: CipherPiece, first: Contents): Item | undefined {
  const iv = first.parameters?.iv;
  if (iv?.length !== CBC_IV_BYTES) return undefined;
  return { iv, ciphertext: piece.data, tag: NO_TAG, kdfInfo: kdfInfo(piece, first.correlator) };
}

export async function decryptPieces(
  bundle: Bundle,
  how: { key: WrappedContentKey; first: Contents },
  pieces: readonly CipherPiece[],
  crypto: Crypto,
): Promise<Failure | { ok: true; keyId: KeyId; items: readonly Data[] }> {
  const { cipher } = layoutOf(bundle);
  const { key, first } = how;
  const items = pieces
    .map((piece) =>
      cipher === 'aes-cbc' ? cbcItem(piece, first) : gcmItem(piece, first.parameters?.salt),
    )
    .filter((item) => item !== undefined);
  if (items.length < pieces.length) {
    return failure(
      'malformed',
      'a salt, IV or integrity check value is missing or of the wrong length',
    );
  }
  return crypto.decrypt({ key, cipher, keyLengthBytes: KEY_BYTES, items });
}
