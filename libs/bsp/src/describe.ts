import { hasFlag, payloadBlock, type Bundle } from '@caravan/bundle';
import {
  describeBytes,
  PRIMARY_INDEX,
  type DescribedItem,
  type SecurityDescription,
} from '@caravan/protection';
import { statedRange } from './extent.js';
import { layersOf, type Layer } from './layers.js';
import { layoutOf } from './layouts/index.js';
import { blocksUnder } from './pib.js';
import { BLOCK_TYPE, REPLICATE, SUITE, type Items, type SecurityBlock } from './security-block.js';
import { readSecurityBlock } from './stack.js';

function describeItems(items: Items = {}): DescribedItem[] {
  const { range, blockType } = items;
  const bytes: [string, Uint8Array | undefined][] = [
    ['IV', items.iv],
    ['salt', items.salt],
    ...(items.keyInformation ?? []).map((value): [string, Uint8Array] => [
      'key information',
      value,
    ]),
    ['integrity signature', items.signature],
    ['integrity check value', items.icv],
    ['encapsulated block', items.encapsulated],
  ];
  const described = bytes.flatMap(([name, value]) =>
    value ? { name, value: describeBytes(value) } : [],
  );
  if (range) {
    const value = range === 'garbled' ? range : `${range.length} bytes from ${range.offset}`;
    described.push({ name: 'fragment range', value });
  }
  if (blockType !== undefined) described.push({ name: 'block type', value: String(blockType) });
  return described;
}

function coverage(
  bundle: Bundle,
  entry: SecurityBlock,
  layer: Layer | undefined,
): Pick<SecurityDescription, 'covers' | 'summary'> {
  const indexOf = ({ block }: Pick<SecurityBlock, 'block'>): number => bundle.blocks.indexOf(block);
  const payload = indexOf({ block: payloadBlock(bundle) });
  const range = statedRange(bundle, entry);
  const part = range ? `${range.length} bytes of the payload from ${range.offset}` : 'the payload';
  if (entry.kind === 'bab') {
    const others = [...bundle.blocks.keys()].filter((index) => index !== indexOf(entry));
    return {
      covers: [PRIMARY_INDEX, ...others],
      summary: 'authenticates the whole bundle for one hop',
    };
  }
  if (entry.kind === 'pib') {
    const under = blocksUnder(bundle, entry.block, range).map(indexOf);
    const rest = under.length > 0 ? ', with the security blocks under it' : '';
    return {
      covers: [PRIMARY_INDEX, ...under, payload],
      summary: `signs the primary block and ${part}${rest}`,
    };
  }
  if (entry.asb?.result?.encapsulated) {
    const summary = entry.kind === 'esb' ? 'an extension block' : 'a security block';
    return { covers: [indexOf(entry)], summary: `holds ${summary}, encrypted` };
  }
  if (entry.kind === 'esb') return { covers: [], summary: 'holds nothing' };
  const followers = layer?.followers.map(indexOf) ?? [];
  const rest = followers.length > 0 ? ', with the security blocks that were there before' : '';
  return { covers: [...followers, payload], summary: `encrypts ${part}${rest}` };
}

function warningsOf(bundle: Bundle, entry: SecurityBlock): string[] {
  const { block, kind, asb, problem } = entry;
  if (asb === undefined) return [problem ?? ''];
  const isFirstPcb = kind === 'pcb' && asb.parameters?.keyInformation !== undefined;
  const rules: [boolean, string][] = [
    [asb.suite !== SUITE[kind], `ciphersuite ${asb.suite} is not known`],
    [!asb.result && !asb.parameters && asb.correlator === undefined, 'the block is empty'],
    [
      kind === 'pib' && block.type !== BLOCK_TYPE.pib,
      'the PIB has the block type of a PCB, as in the dtn2 dialect',
    ],
    [
      asb.parameters?.range !== undefined && !statedRange(bundle, entry),
      'the fragment range is garbled',
    ],
    [
      isFirstPcb && bundle.format !== 'bp4' && !hasFlag(block.flags, REPLICATE),
      'the first PCB is not marked for replication in fragments (RFC 6257 §2.4)',
    ],
  ];
  return rules.filter(([broken]) => broken).map(([, warning]) => warning);
}

/** Every security block of a bp6, bp7-draft00 or bp4 bundle, as far as it can be read without keys. */
export function describeBsp(bundle: Bundle): SecurityDescription[] {
  if (bundle.format === 'bp7') return [];
  const layers = layersOf(bundle);
  return bundle.blocks.flatMap((block, index) => {
    const entry = readSecurityBlock(bundle, block);
    if (entry === undefined) return [];
    const { kind, asb } = entry;
    const layer = layers.find(({ firsts }) => firsts.some((first) => first.block === block));
    const correlator =
      asb?.correlator === undefined ? [] : [{ name: 'correlator', value: String(asb.correlator) }];
    return {
      index,
      kind,
      suite:
        asb && (asb.suite === SUITE[kind] ? layoutOf(bundle).suiteNames[kind] : String(asb.suite)),
      source: asb?.source,
      destination: asb?.destination,
      parameters: [...correlator, ...describeItems(asb?.parameters)],
      results: describeItems(asb?.result),
      ...(asb ? coverage(bundle, entry, layer) : { covers: [], summary: 'cannot be read' }),
      warnings: warningsOf(bundle, entry),
    };
  });
}
