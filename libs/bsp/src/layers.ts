import { NO_BYTES, type Bundle } from '@caravan/bundle';
import { PAYLOAD_TYPE, type Operation, type PayloadRange } from '@caravan/protection';
import { statedRange, wholeRange } from './extent.js';
import type { SecurityBlock } from './security-block.js';
import { stackOf } from './stack.js';

/** One application of a ciphersuite: a PIB, or a set of related PCBs or ESBs. */
export interface Layer {
  /** The "first block" of §2.1. A payload for several recipients has one for each (§2.4). */
  readonly firsts: [SecurityBlock, ...SecurityBlock[]];
  /** The correlated blocks, each of which encapsulates another. */
  readonly followers: SecurityBlock[];
}

export function rangeOf(bundle: Bundle, layer: Layer): PayloadRange {
  return statedRange(bundle, layer.firsts[0]) ?? wholeRange(bundle);
}

export function blocksOf(layer: Layer): SecurityBlock[] {
  return [...layer.firsts, ...layer.followers];
}

function isFollower({ kind, asb }: SecurityBlock): boolean {
  return kind !== 'pib' && asb?.correlator !== undefined && !asb.parameters?.keyInformation;
}

/** First PCBs that carry the key of one ciphertext have this in common. */
function ciphertextId({ kind, asb }: SecurityBlock): string | undefined {
  const { iv, salt = NO_BYTES } = asb?.parameters ?? {};
  if (kind !== 'pcb' || iv === undefined) return undefined;
  return Buffer.concat([salt, iv, asb?.result?.icv ?? NO_BYTES]).toString('hex');
}

/** The layers from the top of the stack down. A follower without its first block stands alone. */
export function layersOf(bundle: Bundle): Layer[] {
  const layers: Layer[] = [];
  const byCiphertext = new Map<string | undefined, Layer>();
  // Correlators can collide in a reassembled bundle (§3.8), so the nearest first block wins.
  const byCorrelator = new Map<string, Layer>();
  const setOf = ({ kind, asb }: SecurityBlock): string => `${kind} ${asb?.correlator}`;
  const early: SecurityBlock[] = [];
  for (const entry of stackOf(bundle)) {
    if (isFollower(entry)) {
      (byCorrelator.get(setOf(entry))?.followers ?? early).push(entry);
      continue;
    }
    const id = ciphertextId(entry);
    const shared = byCiphertext.get(id);
    const layer = shared ?? { firsts: [entry], followers: [] };
    if (shared) shared.firsts.push(entry);
    else layers.push(layer);
    if (id !== undefined) byCiphertext.set(id, layer);
    byCorrelator.set(setOf(entry), layer);
  }
  for (const entry of early) {
    const layer = byCorrelator.get(setOf(entry));
    if (layer) layer.followers.push(entry);
    else layers.push({ firsts: [entry], followers: [] });
  }
  return layers;
}

export function operationOf(bundle: Bundle, entry: SecurityBlock): Operation {
  const { kind, asb } = entry;
  return {
    kind,
    suite: asb?.suite ?? 0,
    source: asb?.source ?? bundle.primary.source,
    destination: asb?.destination ?? bundle.primary.destination,
    target: { type: kind === 'esb' ? asb?.parameters?.blockType : PAYLOAD_TYPE },
    range: statedRange(bundle, entry),
  };
}

/** The end-to-end operations that can be seen without a key, from the top of the stack down. */
export function bspOperations(bundle: Bundle): Operation[] {
  return layersOf(bundle).flatMap(({ firsts }) =>
    firsts.map((first) => operationOf(bundle, first)),
  );
}
