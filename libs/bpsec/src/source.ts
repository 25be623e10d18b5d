import {
  BLOCK_FLAG,
  freeBlockNumber,
  hasFlag,
  isEncrypted,
  PAYLOAD_TYPE,
  withBlocks,
  withData,
  type Block,
  type Bundle,
  type CrcType,
  type Data,
  type Eid,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { refuse, refuseFor, type Secured } from '@caravan/protection';
import { encodeAsb, type Asb } from './asb.js';
import type { Applied, Subject, TargetBlock } from './context.js';
import { findContext } from './contexts/index.js';
import { plan, type Kind, type Plan } from './plan.js';
import type { SecurityRequest } from './requests.js';
import {
  BLOCK_TYPE,
  isSecurityBlock,
  numberOf,
  targetsOf,
  withChanges,
  withoutOperations,
} from './security-blocks.js';

/** Hands out block numbers that the bundle does not use, lowest first. */
function numbering(bundle: Bundle): () => number {
  let next = freeBlockNumber(bundle);
  return () => {
    while (bundle.blocks.some(({ number }) => number === next)) next++;
    return next++;
  };
}

/** New security blocks go after those that the bundle has. */
function withAdded(bundle: Bundle, added: readonly Block[]): Bundle {
  const at = bundle.blocks.findLastIndex(isSecurityBlock) + 1;
  return withBlocks(bundle, bundle.blocks.toSpliced(at, 0, ...added));
}

/** RFC 9172 §3.8: each fragment has to show that its share of the target is ciphertext. */
function flagsFor(kind: Kind, target: TargetBlock): number {
  if (kind === 'bib' || target === 'primary') return 0;
  const isInEveryFragment =
    target.type === PAYLOAD_TYPE || hasFlag(target.flags, BLOCK_FLAG.replicate);
  return isInEveryFragment ? BLOCK_FLAG.replicate : 0;
}

/** With every field, in the order of a decoded block: code that meets one shape of object is faster. */
function blockOf({ type, number, flags }: Subject['header'], crcType: CrcType, data: Data): Block {
  return { type, number, flags, eidReferences: undefined, crcType, data, wire: undefined };
}

/** RFC 9173 §3.8.1 and §4.8.1. */
function withoutCrc(block: Block, data: Data): Block {
  if (block.crcType === 'none' && data === block.data) return block;
  return blockOf(block, 'none', data);
}

function sourceFor(target: TargetBlock, { source, bibs }: SecurityRequest): Eid {
  return typeof bibs === 'object' && target !== 'primary' && isSecurityBlock(target)
    ? bibs.source
    : source;
}

/** One block for each target, made side by side so that the cryptography can be batched. */
async function applyToEach(
  bundle: Bundle,
  { context, targets }: Pick<Plan, 'context' | 'targets'>,
  request: SecurityRequest,
  crypto: Crypto,
): Promise<Secured> {
  const { kind } = context;
  const nextNumber = numbering(bundle);
  const headers: Subject['header'][] = [];
  for (const target of targets) {
    const shared = kind === 'bib' && request.oneBlock ? headers[0] : undefined;
    headers.push(
      shared ?? { type: BLOCK_TYPE[kind], number: nextNumber(), flags: flagsFor(kind, target) },
    );
  }
  const outcomes = await Promise.all(
    targets.map((target, index) =>
      context.apply({ bundle, target, header: headers[index]! }, request, crypto),
    ),
  );

  const contents = new Map<Subject['header'], Asb>();
  const changes = new Map<Block, Block>();
  for (const [index, applied] of outcomes.entries()) {
    if (!applied.ok) return refuseFor(kind, applied);
    const target = targets[index]!;
    const header = headers[index]!;
    const asb = withOperation(
      contents.get(header) ?? {
        context: context.id,
        source: sourceFor(target, request),
        parameters: applied.parameters,
        operations: [],
      },
      target,
      applied,
    );
    if (!asb)
      return refuse(
        'security-conflict',
        'the targets got different keys, so they cannot share one BIB',
      );
    contents.set(header, asb);
    if (target !== 'primary') changes.set(target, withoutCrc(target, applied.data ?? target.data));
  }
  const { crcType = 'none' } = request;
  const added: Block[] = [];
  contents.forEach((asb, header) => added.push(blockOf(header, crcType, encodeAsb(asb))));
  return { ok: true, bundle: withAdded(withChanges(bundle, changes), added) };
}

/** RFC 9172 §3.3: operations share a block only if their parameters are the same. */
function withOperation(
  asb: Asb,
  target: TargetBlock,
  { parameters, results }: Applied,
): Asb | undefined {
  const isSame =
    asb.parameters === parameters ||
    Buffer.compare(encodeAsb(asb), encodeAsb({ ...asb, parameters })) === 0;
  if (!isSame) return undefined;
  const operations = [...asb.operations, { target: numberOf(target), results }];
  return { context: asb.context, source: asb.source, parameters, operations };
}

/** Adds a BIB for each target, or with `oneBlock` one for all. */
export async function addBib(
  bundle: Bundle,
  request: SecurityRequest,
  crypto: Crypto,
): Promise<Secured> {
  const planned = plan(bundle, 'bib', request);
  return planned.ok ? applyToEach(bundle, planned, request, crypto) : planned;
}

/**
 * RFC 9172 §3.9: the BIBs that have to be encrypted with these targets. One that has other targets
 * too is split, unless its results hold only under its own number (erratum 8723).
 */
function bibsToHide(
  bundle: Bundle,
  { targets, present }: Plan,
  request: SecurityRequest,
): [Bundle, Block[]] {
  const numbers = targets.map(numberOf);
  const hidden: Block[] = [];
  let split = bundle;
  for (const entry of present) {
    const { block, kind, asb } = entry;
    const moved = asb?.operations.filter(({ target }) => numbers.includes(target)) ?? [];
    if (kind !== 'bib' || !asb || moved.length === 0) continue;
    const rest = withoutOperations(entry, numbers);
    if (!rest || findContext(kind, asb.context, request.contexts)?.bindsHeader(asb.parameters)) {
      hidden.push(block);
      continue;
    }
    const part = {
      ...withData(block, encodeAsb({ ...asb, operations: moved })),
      number: freeBlockNumber(split),
    };
    split = withAdded(withChanges(split, new Map([[block, rest]])), [part]);
    hidden.push(part);
  }
  return [split, hidden];
}

/** Adds a BCB for each target and for each BIB over one, so that no IV serves twice (erratum 7002). */
export async function addBcb(
  bundle: Bundle,
  request: SecurityRequest,
  crypto: Crypto,
): Promise<Secured> {
  const planned = plan(bundle, 'bcb', request);
  if (!planned.ok) return planned;
  const [split, bibs]: [Bundle, Block[]] =
    request.bibs === 'clear' ? [bundle, []] : bibsToHide(bundle, planned, request);
  const data = planned.targets.filter((target) => target === 'primary' || !isSecurityBlock(target));
  const asked = planned.targets.filter((target) => !data.includes(target)).map(numberOf);
  const sharing = planned.present.filter((entry) =>
    targetsOf(entry).some((number) => sharesTarget(bundle, data, number)),
  );
  const lone = asked.find((number) => !sharing.some(({ block }) => block.number === number));
  if (lone !== undefined) {
    return refuse(
      'security-conflict',
      `BIB ${lone} shares no target with the BCB, so it cannot be encrypted (RFC 9172 §3.8)`,
    );
  }
  const others = split.blocks.filter(
    (block) => asked.includes(numberOf(block)) && !bibs.includes(block),
  );
  return applyToEach(
    split,
    { context: planned.context, targets: [...data, ...bibs, ...others] },
    request,
    crypto,
  );
}

function sharesTarget(
  bundle: Bundle,
  targets: readonly TargetBlock[],
  number: Block['number'],
): boolean {
  const block = bundle.blocks.find((other) => other.number === number);
  return block !== undefined && (targets.includes(block) || isEncrypted(bundle, block));
}
