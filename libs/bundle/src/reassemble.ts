import { payloadBlock, payloadOf, withData } from './blocks.js';
import { isExternal } from './data.js';
import { BundleEncodeError } from './errors.js';
import { blockKind } from './formats/table.js';
import { withFragmentPosition } from './fragment.js';
import { withNumberedBlocks } from './hop.js';
import { wholeBundleId } from './identity.js';
import type { Block, Bundle, Data } from './model.js';

const startOf = (bundle: Bundle): number => bundle.primary.fragment?.offset ?? 0;
const endOf = (bundle: Bundle): number => startOf(bundle) + payloadOf(bundle).length;
const totalOf = (bundle: Bundle): number => bundle.primary.fragment?.totalLength ?? endOf(bundle);

function leading(bundle: Bundle): Block[] {
  return bundle.blocks.slice(0, bundle.blocks.indexOf(payloadBlock(bundle)));
}

function trailing(bundle: Bundle): Block[] {
  return bundle.blocks.slice(bundle.blocks.indexOf(payloadBlock(bundle)) + 1);
}

/**
 * RFC 6257 §2.6: protection that was added to a fragment names its range, and still has to be
 * there when the fragments are one. A block that was replicated counts once.
 */
function addedSecurityBlocks(fragments: readonly Bundle[], present: readonly Block[]): Block[] {
  const contentOf = ({ type, data }: Block): string =>
    isExternal(data) ? '' : `${type} ${Buffer.from(data).toString('base64')}`;
  const candidates = fragments.flatMap((fragment) =>
    leading(fragment).filter((block) =>
      ['pib', 'pcb', 'esb'].includes(blockKind(fragment.format, block.type)),
    ),
  );
  if (candidates.length === 0) return [];
  const seen = new Set(present.map(contentOf));
  const numbers = new Set(present.map((block) => block.number));
  const added: Block[] = [];
  for (const block of candidates) {
    const content = contentOf(block);
    if (seen.has(content)) continue;
    seen.add(content);
    let { number } = block;
    if (number !== undefined && numbers.has(number))
      for (number = 2; numbers.has(number);) number++;
    numbers.add(number);
    added.push(number === block.number ? block : { ...block, number });
  }
  return added;
}

/**
 * The bundle that the fragments were cut from, with its primary block as it was, the blocks of the
 * first fragment, and those that follow the payload in the last. They may overlap and be in any
 * order. If they span only a part of the original, the result is the fragment for that part.
 *
 * @param payload Their payloads, joined. The caller does that, since they may be external.
 */
export function reassemble(fragments: readonly Bundle[], payload: Data): Bundle {
  const ordered = fragments.toSorted(
    (a, b) => startOf(a) - startOf(b) || b.blocks.length - a.blocks.length,
  );
  const [first] = ordered;
  if (!first) throw new BundleEncodeError('there are no fragments to reassemble');
  const id = wholeBundleId(first);
  let last = first;
  for (const fragment of ordered) {
    if (wholeBundleId(fragment) !== id || totalOf(fragment) !== totalOf(first)) {
      throw new BundleEncodeError(`not all of the fragments are of ${id}, with one total length`);
    }
    const further = endOf(fragment) - endOf(last);
    if ((further || trailing(fragment).length - trailing(last).length) > 0) last = fragment;
  }
  const offset = startOf(first);
  const totalLength = totalOf(first);
  const isWhole = offset === 0 && payload.length === totalLength;
  if (!isWhole && payload.length !== endOf(last) - offset) {
    const span = endOf(last) - offset;
    throw new BundleEncodeError(`the fragments span ${span} bytes, not ${payload.length}`);
  }
  const before = leading(first);
  const after = trailing(trailing(last).length > 0 ? last : first);
  const blocks = [
    ...before,
    ...addedSecurityBlocks(ordered, [...before, ...after]),
    withData(payloadBlock(first), payload),
    ...after,
  ];
  const joined = { format: first.format, primary: first.primary, blocks };
  return withNumberedBlocks(
    withFragmentPosition(joined, isWhole ? undefined : { offset, totalLength }),
  );
}
