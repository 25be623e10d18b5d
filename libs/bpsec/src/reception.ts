import {
  BLOCK_FLAG,
  hasFlag,
  isEncrypted,
  isExternal,
  isSecurityTarget,
  withData,
  withPrimary,
  type Block,
  type Bundle,
  type CrcType,
  type Data,
  type Uint,
} from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import {
  DEFAULT_LIMITS,
  failure,
  Findings,
  refuse,
  type Decision,
  type Failure,
  type Operation,
  type Processed,
  type Receiver,
  type Secured,
} from '@caravan/protection';
import type { Checked, SecurityContext } from './context.js';
import { findContext, SECURITY_CONTEXTS } from './contexts/index.js';
import { conflictsOf } from './rules.js';
import {
  BLOCK_TYPE,
  findTarget,
  isSecurityBlock,
  operationsOf,
  PRIMARY_NUMBER,
  securityBlocksOf,
  targetsOf,
  withChanges,
  withoutOperations,
  type SecurityBlock,
} from './security-blocks.js';

/** An operation that policy wants processed. */
interface Task {
  readonly entry: SecurityBlock;
  readonly number: Uint;
  readonly operation: Operation;
  readonly decision: Decision;
}

interface Session {
  readonly receiver: Receiver;
  readonly crypto: Crypto;
  readonly contexts: readonly SecurityContext[];
  readonly findings: Findings;
  /** The targets whose operations have been accepted and removed. */
  readonly released: Uint[];
}

function tasksOf(bundle: Bundle, entries: readonly SecurityBlock[], receiver: Receiver): Task[] {
  return entries.flatMap((entry) =>
    operationsOf(bundle, entry).flatMap((operation) => {
      const decision = receiver.decide(operation);
      return decision
        ? { entry, number: operation.target.number ?? PRIMARY_NUMBER, operation, decision }
        : [];
    }),
  );
}

function check(bundle: Bundle, task: Task, session: Session): Promise<Checked | Failure> | Failure {
  const { block, kind, asb, problem } = task.entry;
  const target = findTarget(bundle, task.number);
  if (!asb || !target) return failure('malformed', problem ?? 'the target is not in the bundle');
  const context = findContext(kind, asb.context, session.contexts);
  if (!context)
    return failure(
      'unsupported',
      `${kind.toUpperCase()} security context ${asb.context} is not known`,
    );
  const { results = [] } = asb.operations.find((other) => other.target === task.number) ?? {};
  const received = {
    parameters: asb.parameters,
    results,
    key: task.decision.key,
    read: session.receiver.read,
  };
  return context.check({ bundle, target, header: block }, received, session.crypto);
}

/** RFC 9172 §5.1.1: the block goes, with every operation on it. */
function withoutTargets(bundle: Bundle, numbers: readonly Uint[]): Bundle {
  if (numbers.length === 0) return bundle;
  const changes = new Map<Block, Block | undefined>();
  for (const entry of securityBlocksOf(bundle)) {
    if (targetsOf(entry).some((number) => numbers.includes(number))) {
      changes.set(entry.block, withoutOperations(entry, numbers));
    }
  }
  for (const block of bundle.blocks) {
    if (numbers.includes(block.number ?? PRIMARY_NUMBER)) changes.set(block, undefined);
  }
  return withChanges(bundle, changes);
}

/** Runs the tasks side by side, so that their cryptography can be batched. */
async function run(bundle: Bundle, tasks: readonly Task[], session: Session): Promise<Secured> {
  const { findings } = session;
  const outcomes = await Promise.all(tasks.map(async (task) => check(bundle, task, session)));
  const done = new Map<SecurityBlock, Uint[]>();
  const changes = new Map<Block, Block | undefined>();
  const dropped: Uint[] = [];
  const release = ({ entry, number }: Task, plaintext?: Data): void => {
    done.set(entry, [...(done.get(entry) ?? []), number]);
    session.released.push(number);
    const target = findTarget(bundle, number);
    if (plaintext && typeof target === 'object') changes.set(target, withData(target, plaintext));
  };

  for (const [index, task] of tasks.entries()) {
    const { operation, decision } = task;
    const outcome = outcomes[index]!;
    const accepts = decision.role === 'acceptor';
    if (outcome.ok) {
      findings.pass(
        operation,
        accepts && outcome.data ? 'decrypted' : 'verified',
        outcome.keyId,
        outcome.coversPrimary,
      );
      if (accepts) release(task, outcome.data);
      continue;
    }
    const remedy = findings.fail(operation, decision, outcome);
    if (typeof remedy === 'object') return remedy;
    if (remedy === 'remove' && operation.kind === 'bib') release(task);
    else if (remedy !== 'leave') dropped.push(task.number);
  }
  for (const [entry, numbers] of done) changes.set(entry.block, withoutOperations(entry, numbers));
  return { ok: true, bundle: withoutTargets(withChanges(bundle, changes), dropped) };
}

/** RFC 9173 §3.8.2 and §4.8.2: a target that travels on with no protection gets a CRC. */
function withCrcs(bundle: Bundle, released: readonly Uint[], crcType: CrcType): Bundle {
  const changes = new Map<Block, Block>();
  for (const block of bundle.blocks) {
    const isBare = released.includes(block.number ?? PRIMARY_NUMBER) && block.crcType === 'none';
    // ION miscomputes the CRC of a block that has the discard flag.
    const takesCrc = !isExternal(block.data) && !hasFlag(block.flags, BLOCK_FLAG.discard);
    if (isBare && takesCrc && !isSecurityBlock(block) && !isSecurityTarget(bundle, block)) {
      changes.set(block, { ...withData(block, block.data), crcType });
    }
  }
  const restored = withChanges(bundle, changes);
  // Any other operation may have the primary block in its scope.
  const isPrimaryBare =
    released.includes(PRIMARY_NUMBER) &&
    bundle.primary.crcType === 'none' &&
    !bundle.blocks.some(isSecurityBlock);
  return isPrimaryBare ? withPrimary(restored, { crcType }) : restored;
}

/** §5.2: every operation was made on the whole bundle. */
function onFragment(
  bundle: Bundle,
  totalLength: number,
  { receiver, findings }: Session,
): Processed {
  const tasks = tasksOf(bundle, securityBlocksOf(bundle), receiver);
  if (tasks.some(({ decision }) => decision.role === 'acceptor')) {
    return findings.conclude(bundle, { offset: 0, length: totalLength });
  }
  for (const { operation } of tasks) findings.skip(operation, 'the bundle is a fragment');
  return findings.conclude(bundle);
}

/** RFC 9172 §5.1: BCBs first, and then the BIBs whose targets are in the clear. */
export async function processBpsec(
  received: Bundle,
  receiver: Receiver,
  crypto: Crypto,
  contexts = SECURITY_CONTEXTS,
): Promise<Processed> {
  const count = received.blocks.filter(isSecurityBlock).length;
  if (count === 0) return { ok: true, bundle: received, checks: [] };
  const limit = (receiver.limits ?? DEFAULT_LIMITS).securityBlocks;
  if (count > limit)
    return refuse('security-limit', `the bundle has more than ${limit} security blocks`);
  const findings = new Findings();
  const session: Session = { receiver, crypto, contexts, findings, released: [] };
  if (received.primary.fragment)
    return onFragment(received, received.primary.fragment.totalLength, session);

  let bundle = received;
  for (const kind of ['bcb', 'bib'] as const) {
    if (!bundle.blocks.some(({ type }) => type === BLOCK_TYPE[kind])) continue;
    const present = securityBlocksOf(bundle);
    const tasks = tasksOf(
      bundle,
      present.filter((entry) => entry.kind === kind),
      receiver,
    );
    for (const entry of new Set(tasks.map((task) => task.entry))) {
      const [conflict] = conflictsOf(bundle, entry, present);
      if (conflict) return findings.refuse(refuse('security-conflict', conflict));
    }
    const reachable = tasks.filter(({ number, operation }) => {
      const target = findTarget(bundle, number);
      const isHidden = kind === 'bib' && typeof target === 'object' && isEncrypted(bundle, target);
      if (isHidden) findings.skip(operation, 'its target is still encrypted');
      return !isHidden;
    });
    const outcome = await run(bundle, reachable, session);
    if (!outcome.ok) return outcome;
    bundle = outcome.bundle;
  }
  const { restoreCrc = 'none' } = receiver;
  return findings.conclude(
    restoreCrc === 'none' ? bundle : withCrcs(bundle, session.released, restoreCrc),
  );
}
