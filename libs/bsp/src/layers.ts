import type { Bundle } from '@caravan/bundle';
import {
  PAYLOAD_TYPE,
  type Operation,
  type PayloadRange,
} from '@caravan/protection';
import { sameBytes } from './bytes.js';
import { statedRange, wholeRange } from './extent.js';
import type { Asb, SecurityBlock } from './security-block.js';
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

/** Whether two first PCBs carry the key of the same ciphertext. */
function isSameEncryption(a: Asb | undefined, b: Asb | undefined): boolean {
  const iv = a?.parameters?.iv;
  return (
    iv !== undefined &&
    sameBytes(iv, b?.parameters?.iv) &&
    sameBytes(a?.parameters?.salt, b?.parameters?.salt) &&
    sameBytes(a?.result?.icv, b?.result?.icv)
  );
}

/** The layers from the top of the stack down. A follower without its first block stands alone. */
export function layersOf(bundle: Bundle): Layer[] {
  const stack = stackOf(bundle);
  const layers: Layer[] = [];
  const layerOf = new Map<SecurityBlock, Layer>();
  for (const entry of stack) {
    if (isFollower(entry)) continue;
    const shared =
      entry.kind === 'pcb'
        ? layers.find(({ firsts }) => firsts[0].kind === 'pcb' && isSameEncryption(firsts[0].asb, entry.asb))
        : undefined;
    const layer = shared ?? { firsts: [entry], followers: [] };
    if (shared) shared.firsts.push(entry);
    else layers.push(layer);
    layerOf.set(entry, layer);
  }
  for (const entry of stack.filter(isFollower)) {
    const isItsFirst = (other: SecurityBlock): boolean =>
      layerOf.has(other) && other.kind === entry.kind && other.asb?.correlator === entry.asb?.correlator;
    // Correlators can collide in a reassembled bundle (§3.8), so the nearest first block wins.
    const first = stack.slice(0, stack.indexOf(entry)).findLast(isItsFirst) ?? stack.find(isItsFirst);
    const layer = first && layerOf.get(first);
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
  return layersOf(bundle).flatMap(({ firsts }) => firsts.map((first) => operationOf(bundle, first)));
}
