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
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import { PRIMARY_TYPE, refuse, refuseFor, type Refusal, type Secured } from '@caravan/protection';
import { encodeAsb, type Asb } from './asb.js';
import type { Applied, SecurityContext, TargetBlock } from './context.js';
import { findContext } from './contexts/index.js';
import type { SecurityRequest } from './requests.js';
import { forbiddenTarget, repeatedService } from './rules.js';
import {
  BLOCK_TYPE,
  findTarget,
  isSecurityBlock,
  numberOf,
  securityBlocksOf,
  targetsOf,
  withChanges,
  withoutOperations,
  type SecurityBlock,
} from './security-blocks.js';

type Kind = SecurityBlock['kind'];

function selectTargets(bundle: Bundle, request: SecurityRequest): TargetBlock[] | Refusal {
  const targets = new Set<TargetBlock>();
  for (const selector of request.targets ?? [{ type: PAYLOAD_TYPE }]) {
    if ('number' in selector) {
      const target = findTarget(bundle, selector.number);
      if (!target) return refuse('security-conflict', `the bundle has no block ${selector.number}`);
      targets.add(target);
    } else if (selector.type === PRIMARY_TYPE) {
      targets.add('primary');
    } else {
      for (const block of bundle.blocks) if (block.type === selector.type) targets.add(block);
    }
  }
  return [...targets];
}

function conflictOf(
  bundle: Bundle,
  kind: Kind,
  target: TargetBlock,
  present: readonly SecurityBlock[],
): string | undefined {
  const number = numberOf(target);
  if (present.some((entry) => entry.kind === kind && targetsOf(entry).includes(number))) {
    return repeatedService(kind, number);
  }
  const isHidden = kind === 'bib' && target !== 'primary' && isEncrypted(bundle, target);
  const hidden = `block ${number} is encrypted, so no BIB can be added for it (RFC 9172 §3.9)`;
  return forbiddenTarget(kind, target) ?? (isHidden ? hidden : undefined);
}

interface Plan {
  readonly ok: true;
  readonly context: SecurityContext;
  readonly targets: readonly TargetBlock[];
  readonly present: readonly SecurityBlock[];
}

/** Holds the request against RFC 9172 §3.2, §3.7 to §3.9 and §5.2. */
function plan(bundle: Bundle, kind: Kind, request: SecurityRequest): Plan | Refusal {
  const name = kind.toUpperCase();
  if (bundle.primary.fragment) {
    return refuse(
      'security-on-fragment',
      `a ${name} cannot be added to a fragment (RFC 9172 §5.2)`,
    );
  }
  const context = findContext(kind, request.context, request.contexts);
  if (!context)
    return refuse(
      `${kind}-unsupported`,
      `${name} security context ${request.context} is not known`,
    );
  const targets = selectTargets(bundle, request);
  if ('ok' in targets) return targets;
  const present = securityBlocksOf(bundle);
  const unreadable = present.find(({ asb }) => !asb);
  if (unreadable) return refuse(`${unreadable.kind}-malformed`, unreadable.problem ?? '');
  for (const target of targets) {
    const conflict = conflictOf(bundle, kind, target, present);
    if (conflict) return refuse('security-conflict', conflict);
  }
  return { ok: true, context, targets, present };
}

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
        source: request.source,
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
  const [split, bibs] = bibsToHide(bundle, planned, request);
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
