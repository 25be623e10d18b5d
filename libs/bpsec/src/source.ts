import {
  BLOCK_FLAG,
  freeBlockNumber,
  hasFlag,
  isEncrypted,
  NO_BYTES,
  PAYLOAD_TYPE,
  withBlocks,
  withData,
  type Block,
  type Bundle,
  type Data,
  type Eid,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { refuse, refuseFor, type Secured } from '@caravan/protection';
import { encodeAsb, type Asb } from './asb.js';
import type { Applied, TargetBlock } from './context.js';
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

/** A new security block, still empty, after those that the bundle has. */
function reserve(
  bundle: Bundle,
  kind: Kind,
  flags: number,
  request: SecurityRequest,
): [Bundle, Block] {
  const number = freeBlockNumber(bundle);
  const block = {
    type: BLOCK_TYPE[kind],
    number,
    flags,
    crcType: request.crcType ?? 'none',
    data: NO_BYTES,
  };
  const blocks = bundle.blocks.toSpliced(
    bundle.blocks.findLastIndex(isSecurityBlock) + 1,
    0,
    block,
  );
  return [withBlocks(bundle, blocks), block];
}

/** RFC 9173 §3.8.1 and §4.8.1. */
function withoutCrc(block: Block, data: Data): Block {
  if (block.crcType === 'none' && data === block.data) return block;
  return { ...withData(block, data), crcType: 'none' };
}

function sourceFor(target: TargetBlock, { source, bibs }: SecurityRequest): Eid {
  return typeof bibs === 'object' && target !== 'primary' && isSecurityBlock(target) ? bibs.source : source;
}

/** One block for each target, made side by side so that the cryptography can be batched. */
async function applyToEach(
  bundle: Bundle,
  { context, targets }: Pick<Plan, 'context' | 'targets'>,
  request: SecurityRequest,
  crypto: Crypto,
): Promise<Secured> {
  const { kind } = context;
  let grown = bundle;
  const shared = kind === 'bib' && request.oneBlock;
  const headers: Block[] = [];
  for (const target of targets) {
    const travelsWithPayload =
      target !== 'primary' &&
      (target.type === PAYLOAD_TYPE || hasFlag(target.flags, BLOCK_FLAG.replicate));
    const flags = kind === 'bcb' && travelsWithPayload ? BLOCK_FLAG.replicate : 0;
    let header = shared ? headers[0] : undefined;
    if (!header) [grown, header] = reserve(grown, kind, flags, request);
    headers.push(header);
  }
  const outcomes = await Promise.all(
    targets.map((target, index) =>
      context.apply({ bundle, target, header: headers[index]! }, request, crypto),
    ),
  );

  const contents = new Map<Block, Asb>();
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
  for (const [header, asb] of contents) changes.set(header, withData(header, encodeAsb(asb)));
  return { ok: true, bundle: withChanges(grown, changes) };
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
  return isSame
    ? { ...asb, operations: [...asb.operations, { target: numberOf(target), results }] }
    : undefined;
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
    const [grown, header] = reserve(split, 'bib', 0, request);
    const part = {
      ...withData(block, encodeAsb({ ...asb, operations: moved })),
      number: header.number,
    };
    split = withChanges(
      grown,
      new Map([
        [block, rest],
        [header, part],
      ]),
    );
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
  const [split, bibs]: [Bundle, Block[]] = request.bibs === 'clear' ? [bundle, []] : bibsToHide(bundle, planned, request);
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
