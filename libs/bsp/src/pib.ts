import { withBlocks, withData, type Block, type Bundle, type Data } from '@caravan/bundle';
import type { Crypto, KeyId, KeySelector } from '@caravan/crypto';
import {
  carriedRange,
  contains,
  failure,
  PAYLOAD_TYPE,
  refuse,
  refuseFor,
  type Failure,
  type PayloadRange,
  type Secured,
} from '@caravan/protection';
import type { Dialect } from './dialects.js';
import { masked } from './bytes.js';
import { wholeRange } from './extent.js';
import { blocksOf, layersOf, rangeOf, type Layer } from './layers.js';
import type { Signed } from './layout.js';
import { layoutOf } from './layouts/index.js';
import { pathOverlap } from './paths.js';
import { payloadIn } from './payload.js';
import type { PibRequest } from './requests.js';
import { BLOCK_TYPE, REPLICATE, SUITE, type SecurityBlock } from './security-block.js';
import { nameOf, newHeader, stackOf, topOfStack } from './stack.js';

/**
 * The PIBs and PCBs that lay under a PIB when it was made. Once fragments that were secured apart
 * have been joined, their places no longer tell, but their ranges do: a fragment held its own
 * blocks, and those of the bundles that it was cut from that are replicated or go in the first part.
 */
export function blocksUnder(bundle: Bundle, pib: Block, range?: PayloadRange): SecurityBlock[] {
  const signed = range ?? wholeRange(bundle);
  const place = (block: Block): number => bundle.blocks.indexOf(block);
  const rejoined = signed.length < carriedRange(bundle).length;
  const under: { entry: SecurityBlock; width: number }[] = [];
  for (const layer of layersOf(bundle)) {
    if (layer.firsts[0].kind === 'esb') continue;
    const covered = rangeOf(bundle, layer);
    if (!contains(covered, signed)) continue;
    const inherited = rejoined && covered.length > signed.length;
    for (const entry of blocksOf(layer)) {
      const wasThere = inherited
        ? covered.offset === signed.offset || masked(entry.block.flags, REPLICATE) !== 0
        : place(entry.block) > place(pib);
      if (wasThere) under.push({ entry, width: rejoined ? covered.length : 0 });
    }
  }
  // A PCB had encapsulated whatever was wider. Such a block is here only thanks to another fragment.
  const widest = Math.min(
    ...under.filter(({ entry }) => entry.kind === 'pcb').map(({ width }) => width),
  );
  return under
    .filter(({ width }) => width <= widest)
    .sort((a, b) => a.width - b.width || place(a.entry.block) - place(b.entry.block))
    .map(({ entry }) => entry);
}

/** RFC 6257 §3.4.2. The payload is covered wherever the PIB stands. */
export function mutableForm(
  bundle: Bundle,
  pib: SecurityBlock,
  range: PayloadRange | undefined,
  dialect: Dialect,
): Data[] {
  const covered = [pib, ...blocksUnder(bundle, pib.block, range)];
  const payloadAt = bundle.blocks.findIndex((block) => block.type === PAYLOAD_TYPE);
  const isBefore = ({ block }: SecurityBlock): boolean => bundle.blocks.indexOf(block) < payloadAt;
  const payload = bundle.blocks[payloadAt];
  const blocks: Signed['blocks'] = [
    ...covered.filter(isBefore),
    ...(payload ? [{ block: withData(payload, payloadIn(bundle, range)) }] : []),
    ...covered.filter((entry) => !isBefore(entry)),
  ];
  return layoutOf(bundle).mutableForm({ bundle, current: pib.block, blocks, range }, dialect);
}

export async function verifyPib(
  bundle: Bundle,
  pib: SecurityBlock,
  how: { key: KeySelector; dialect: Dialect; range: PayloadRange | undefined },
  crypto: Crypto,
): Promise<Failure | { ok: true; keyId: KeyId }> {
  const { key, dialect, range } = how;
  if (pib.block.type !== BLOCK_TYPE.pib && !dialect.mistypesPib) {
    return failure(
      'malformed',
      'the PIB has the block type of a PCB, as only the dtn2 dialect allows',
    );
  }
  // §4.2 speaks of both the signature item and key-information in the result.
  const signature = pib.asb?.result?.signature ?? pib.asb?.result?.keyInformation?.[0];
  if (signature === undefined) return failure('malformed', 'the PIB has no signature');
  const message = mutableForm(bundle, pib, range, dialect);
  return crypto.verifySignature({ key, scheme: dialect.signature, message, signature });
}

/**
 * A PIB covers the length of its own signature. The length that each key gave last is the guess
 * for the next, and a wrong guess costs only a second signature.
 */
const signatureLengths = new Map<string, number>();
const MAX_REMEMBERED_KEYS = 1024;
const MAX_SIGNING_ATTEMPTS = 3;

/** RFC 6257 §4.2: pushes a PIB that covers the payload and the PIBs and PCBs already there. */
export async function addPib(
  bundle: Bundle,
  request: PibRequest,
  crypto: Crypto,
): Promise<Secured> {
  const { primary } = bundle;
  const overlap = pathOverlap(bundle, request.destination ?? primary.destination, request.precedes);
  if (overlap) return overlap;
  const carried = carriedRange(bundle);
  const isPartial = (layer: Layer): boolean => !contains(rangeOf(bundle, layer), carried);
  if (layersOf(bundle).some((layer) => layer.firsts[0].kind === 'pcb' && isPartial(layer))) {
    return refuse(
      'security-conflict',
      'the payload is made of fragments that are still encrypted apart',
    );
  }

  const layout = layoutOf(bundle);
  const dialect = layout.dialect(request.dialect);
  const range = primary.fragment && carried;
  const header = newHeader(bundle, dialect.mistypesPib ? BLOCK_TYPE.pcb : BLOCK_TYPE.pib, 0);
  const withPib = (signature: Uint8Array): Bundle => {
    const pib = layout.write(header, {
      suite: SUITE.pib,
      source: nameOf(request.source, primary.source, dialect),
      destination: nameOf(request.destination, primary.destination, dialect),
      parameters: range && { range },
      result: { signature },
    });
    return withBlocks(bundle, bundle.blocks.toSpliced(topOfStack(bundle), 0, pib));
  };

  const signing = { key: request.key, scheme: dialect.signature };
  const memo = JSON.stringify(signing);
  for (let attempt = 0; attempt < MAX_SIGNING_ATTEMPTS; attempt++) {
    const length = signatureLengths.get(memo);
    const draft = withPib(new Uint8Array(length ?? 0));
    const [pib] = stackOf(draft);
    const message = pib && length !== undefined ? mutableForm(draft, pib, range, dialect) : [];
    const signed = await crypto.sign({ ...signing, message });
    if (!signed.ok) return refuseFor('pib', signed);
    if (signed.signature.length === length) return { ok: true, bundle: withPib(signed.signature) };
    if (signatureLengths.size >= MAX_REMEMBERED_KEYS) signatureLengths.clear();
    signatureLengths.set(memo, signed.signature.length);
  }
  return refuse('pib-unsupported', 'the signatures of this key vary in length');
}
