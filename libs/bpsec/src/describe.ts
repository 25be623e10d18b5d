import {
  BLOCK_FLAG,
  blockKind,
  hasFlag,
  isEncrypted,
  type Bundle,
  type Uint,
} from '@caravan/bundle';
import {
  describeBytes,
  PRIMARY_INDEX,
  type DescribedItem,
  type SecurityDescription,
} from '@caravan/protection';
import type { Field } from './asb.js';
import { findContext } from './contexts/index.js';
import { conflictsOf } from './rules.js';
import {
  BLOCK_TYPE,
  findTarget,
  PAYLOAD_NUMBER,
  securityBlocksOf,
  targetsOf,
  type SecurityBlock,
} from './security-blocks.js';

function describeUnknown(what: string, { id, value }: Field): DescribedItem {
  const name = `${what} ${id}`;
  if (typeof value !== 'object') return { name, value: String(value) };
  return {
    name,
    value: value instanceof Uint8Array ? describeBytes(value) : `CBOR ${describeBytes(value.cbor)}`,
  };
}

function nameOf(bundle: Bundle, number: Uint): string {
  const target = findTarget(bundle, number);
  if (target === 'primary') return 'the primary block';
  if (number === PAYLOAD_NUMBER) return 'the payload';
  const kind = target ? blockKind(bundle.format, target.type) : 'unknown';
  return kind === 'unknown' ? `block ${number}` : `block ${number} (${kind})`;
}

/** The rules whose breach does not keep a block from being processed. */
function lapsesOf(bundle: Bundle, entry: SecurityBlock): string[] {
  const { flags } = entry.block;
  const targets = targetsOf(entry);
  const isBcb = entry.kind === 'bcb';
  const hidden = bundle.blocks
    .filter((block) => isEncrypted(bundle, block))
    .map(({ number }) => number);
  const rules: [boolean, string][] = [
    [
      isBcb && targets.includes(PAYLOAD_NUMBER) && !hasFlag(flags, BLOCK_FLAG.replicate),
      'a BCB over the payload has to be marked for replication in fragments (RFC 9172 §3.8)',
    ],
    [
      isBcb && hasFlag(flags, BLOCK_FLAG.discard),
      'a BCB must not be marked to be discarded (RFC 9172 §3.8)',
    ],
    [
      isBcb && targets.length > 1,
      'several targets are encrypted under one key and IV (RFC 9173 §4.3.1)',
    ],
    [
      !isBcb && targets.some((number) => hidden.includes(number)),
      'the BIB is in the clear although its target is encrypted (RFC 9172 §3.9)',
    ],
  ];
  return rules.filter(([broken]) => broken).map(([, warning]) => warning);
}

/** Every BIB and BCB of a bp7 bundle, as far as it can be read without keys. */
export function describeBpsec(bundle: Bundle): SecurityDescription[] {
  if (bundle.format !== 'bp7') return [];
  const present = securityBlocksOf(bundle);
  return bundle.blocks.flatMap((block, index): SecurityDescription | [] => {
    const entry = present.find((other) => other.block === block);
    const bare = { index, parameters: [], results: [], covers: [] };
    if (!entry)
      return block.type === BLOCK_TYPE.bib
        ? { ...bare, kind: 'bib', summary: 'is encrypted', warnings: [] }
        : [];
    const { kind, asb, problem = '' } = entry;
    if (!asb) return { ...bare, kind, summary: 'cannot be read', warnings: [problem] };

    const context = findContext(kind, asb.context);
    const targets = targetsOf(entry);
    return {
      index,
      kind,
      suite: context?.name ?? String(asb.context),
      source: asb.source,
      parameters: asb.parameters.map(
        (field) => context?.describeParameter(field) ?? describeUnknown('parameter', field),
      ),
      results: asb.operations.flatMap(({ target, results }) =>
        results.map((field) => {
          const { name, value } =
            context?.describeResult(field) ?? describeUnknown('result', field);
          return { name: targets.length > 1 ? `${name} of block ${target}` : name, value };
        }),
      ),
      covers: targets.flatMap((number) => {
        const target = findTarget(bundle, number);
        if (target === undefined) return [];
        return target === 'primary' ? PRIMARY_INDEX : bundle.blocks.indexOf(target);
      }),
      summary: `${kind === 'bib' ? 'authenticates' : 'encrypts'} ${targets.map((number) => nameOf(bundle, number)).join(', ')}`,
      warnings: [
        ...(context ? [] : [`security context ${asb.context} is not known`]),
        ...conflictsOf(bundle, entry, present),
        ...lapsesOf(bundle, entry),
      ],
    };
  });
}
