import { payloadBlock, withData, type Block, type Bundle } from '@caravan/bundle';
import type { Crypto, KeyId, WrappedContentKey } from '@caravan/crypto';
import { failure, type Failure, type PayloadRange } from '@caravan/protection';
import { decryptPieces, distanceOf, type CipherPiece } from './ciphers.js';
import { blocksOf, layersOf, rangeOf, type Layer } from './layers.js';
import { layoutOf } from './layouts/index.js';
import { decapsulate, withDistinctNumbers } from './encapsulation.js';
import { payloadIn, withPayloadIn } from './payload.js';
import { BLOCK_TYPE, NOT_EXTENSIONS, type Asb, type SecurityBlock } from './security-block.js';
import { replaceBlocks } from './stack.js';

export interface Opening {
  readonly layer: Layer;
  /** The first block that is addressed to this node. */
  readonly first: Asb;
  readonly key: WrappedContentKey;
  readonly range: PayloadRange | undefined;
}

export type Opened =
  Failure | { readonly ok: true; readonly keyId: KeyId; readonly bundle: Bundle };

const UNDECRYPTABLE = failure('invalid', 'it was altered, or was encrypted for another key');

/** §2.5 and §4.3: a PCB hides only PIBs and PCBs, and an ESB hides no block that concerns the payload. */
function mayHide({ kind }: SecurityBlock, { type }: Block): boolean {
  if (kind === 'esb') return !NOT_EXTENSIONS.includes(type);
  return type === BLOCK_TYPE.pib || type === BLOCK_TYPE.pcb;
}

/**
 * Each fragment of an encrypted payload has a copy of the first PCB, and fragments that were
 * encrypted again have each hidden theirs. The copy of the first fragment stands in the right place.
 */
function withoutCopies(bundle: Bundle, uncovered: readonly Block[], offset: number): Bundle {
  const copies = new Map<Block, undefined>();
  for (const layer of layersOf(bundle)) {
    const blocks = layer.firsts.map(({ block }) => block);
    const fresh = blocks.filter((block) => uncovered.includes(block));
    const older = blocks.filter((block) => !uncovered.includes(block));
    const [kept, dropped] =
      rangeOf(bundle, layer).offset === offset ? [fresh, older] : [older, fresh];
    for (const block of dropped) {
      const isSame = ({ data }: Block): boolean =>
        Buffer.compare(data as Uint8Array, block.data as Uint8Array) === 0;
      if (kept.some(isSame)) copies.set(block, undefined);
    }
  }
  return replaceBlocks(bundle, copies);
}

/** RFC 6257 §2.4 and §2.5: decrypts a layer, and puts each block that it hid back in its place. */
export async function openLayer(bundle: Bundle, opening: Opening, crypto: Crypto): Promise<Opened> {
  const { layer, first, key, range } = opening;
  const layout = layoutOf(bundle);
  const top = layer.firsts[0];
  const payload = payloadBlock(bundle);
  const hidesPayload = top.kind === 'pcb';
  const carriers = hidesPayload ? layer.followers : blocksOf(layer);

  const pieces: CipherPiece[] = [];
  for (const { block, asb } of carriers) {
    const data = asb?.result?.encapsulated;
    if (asb?.suite !== first.suite || data === undefined) {
      return failure(
        'malformed',
        'a correlated block has another ciphersuite or encapsulates nothing',
      );
    }
    pieces.push({
      data,
      isPayload: false,
      distance: distanceOf(bundle, top.block, block),
      contents: asb,
    });
  }
  if (hidesPayload) {
    const distance = distanceOf(bundle, top.block, payload);
    pieces.push({ data: payloadIn(bundle, range), isPayload: true, distance, contents: first });
  }
  const decrypted = await decryptPieces(bundle, { key, first }, pieces, crypto);
  if (!decrypted.ok) return decrypted.cause === 'invalid' ? UNDECRYPTABLE : decrypted;

  const changes = new Map<Block, Block | Block[] | undefined>(
    layer.firsts.map(({ block }) => [block, undefined]),
  );
  const uncovered: Block[] = [];
  for (const [index, carrier] of carriers.entries()) {
    const plaintext = decrypted.items[index] as Uint8Array;
    const blocks = decapsulate(bundle, carrier, plaintext);
    if (!blocks?.every((block) => mayHide(carrier, block))) {
      // Under CBC this must look like a failure of the padding, or it would be an oracle.
      if (layout.cipher === 'aes-cbc') return UNDECRYPTABLE;
      return failure('malformed', 'what was decrypted is not a block that may be encapsulated');
    }
    changes.set(carrier.block, blocks);
    uncovered.push(...blocks);
  }
  const plaintext = decrypted.items[carriers.length];
  if (plaintext !== undefined) {
    const data = withPayloadIn(bundle, range, plaintext);
    if (data === undefined)
      return failure('unsupported', 'the plaintext cannot be put back in the payload');
    changes.set(payload, withData(payload, data));
  }
  const opened = replaceBlocks(bundle, changes);
  const single = range ? withoutCopies(opened, uncovered, range.offset) : opened;
  return { ok: true, keyId: decrypted.keyId, bundle: withDistinctNumbers(single) };
}
