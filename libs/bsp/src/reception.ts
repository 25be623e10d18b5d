import { nodeOf, type Block, type Bundle } from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import {
  carriedRange,
  contains,
  DEFAULT_LIMITS,
  failure,
  Findings,
  overlaps,
  refuse,
  type Decision,
  type Failure,
  type Limits,
  type Operation,
  type PayloadRange,
  type Processed,
  type Receiver,
  type Refusal,
} from '@caravan/protection';
import { openLayer, type Opened } from './decrypt.js';
import type { Dialect } from './dialects.js';
import { blocksOf, layersOf, operationOf, rangeOf, type Layer } from './layers.js';
import { layoutOf } from './layouts/index.js';
import { verifyPib } from './pib.js';
import { extentOf, wholeRange, type Extent } from './extent.js';
import { SUITE, type SecurityBlock } from './security-block.js';
import { isSecurityBlock, replaceBlocks } from './stack.js';

/** A first block that policy wants processed. */
interface Task {
  readonly layer: Layer;
  readonly first: SecurityBlock;
  readonly operation: Operation;
  readonly decision: Decision;
  readonly dialect: Dialect;
}

class LimitError extends Error {}

function defectOf({ kind, asb, problem }: SecurityBlock): Failure | undefined {
  const name = kind.toUpperCase();
  if (asb === undefined) return failure('malformed', problem ?? '');
  if (asb.suite !== SUITE[kind])
    return failure('unsupported', `${name} ciphersuite ${asb.suite} is not known`);
  if (kind !== 'pib' && !asb.parameters?.keyInformation) {
    return failure('malformed', `the ${name} has no key-information, and no first block that has`);
  }
  return undefined;
}

/** From the top of the stack. What was added to a fragment lies above what was added to the whole. */
function processingOrder(bundle: Bundle, { securityBlocks }: Limits): Layer[] {
  if (bundle.blocks.filter((block) => isSecurityBlock(bundle, block)).length > securityBlocks) {
    throw new LimitError(`the bundle has more than ${securityBlocks} security blocks`);
  }
  const depthOf = (layer: Layer): number =>
    layer.firsts[0].kind === 'esb' ? Number.MAX_VALUE : rangeOf(bundle, layer).length;
  return layersOf(bundle)
    .map((layer) => ({ layer, depth: depthOf(layer) }))
    .sort((a, b) => a.depth - b.depth)
    .map(({ layer }) => layer);
}

/** RFC 6257 §3.6, for one bundle: pops the stack as far as this node is entitled to. */
class Reception {
  readonly #findings = new Findings();
  /** The layers that stay in the bundle, above all that are still to be seen. */
  #above: Layer[] = [];
  readonly #seen = new Set<Block>();
  /** The ranges that have been decrypted, each with the number of layers down to it. */
  readonly #decrypted: { span: PayloadRange; layers: number }[] = [];
  readonly #limits: Limits;
  #order: { bundle: Bundle; layers: Layer[] } | undefined;
  #rsaOperations = 0;
  #awaits: PayloadRange | undefined;

  constructor(
    private bundle: Bundle,
    private readonly receiver: Receiver,
    private readonly crypto: Crypto,
  ) {
    this.#limits = receiver.limits ?? DEFAULT_LIMITS;
  }

  async run(): Promise<Processed> {
    try {
      for (let layer = this.#next(); layer && !this.#awaits; layer = this.#next()) {
        const refusal = await this.#process(layer);
        if (refusal) return refusal;
      }
    } catch (error) {
      if (!(error instanceof LimitError)) throw error;
      return this.#findings.refuse(refuse('security-limit', error.message));
    }
    return this.#findings.conclude(this.bundle, this.#awaits);
  }

  #next(): Layer | undefined {
    const { bundle } = this;
    if (this.#order?.bundle !== bundle) {
      this.#order = { bundle, layers: processingOrder(bundle, this.#limits) };
    }
    const layer = this.#order.layers.find(({ firsts }) => !this.#seen.has(firsts[0].block));
    if (layer) this.#seen.add(layer.firsts[0].block);
    return layer;
  }

  async #process(layer: Layer): Promise<Refusal | undefined> {
    const tasks = layer.firsts.flatMap((first): Task[] => {
      const operation = operationOf(this.bundle, first);
      const decision = this.receiver.decide(operation);
      if (!decision || (decision.role === 'verifier' && first.kind !== 'pib')) return [];
      const dialect = layoutOf(this.bundle).dialect(decision.dialect);
      return [{ layer, first, operation, decision, dialect }];
    });
    const [task] = tasks;
    if (task === undefined) return this.#leave(layer);
    const isFragment = this.bundle.primary.fragment !== undefined;

    const defect = defectOf(task.first);
    if (defect && isFragment && task.first.asb?.correlator !== undefined) return this.#wait(task);
    if (defect) return this.#fail(task, defect);
    if (task.first.kind === 'esb') return this.#decrypt(tasks, undefined);

    const extent = extentOf(this.bundle, task.first, task.dialect);
    if (!extent.ok) return this.#fail(task, extent);
    const range = extent.range ?? wholeRange(this.bundle);
    const cover = this.#coverOf(range).find(({ firsts }) => firsts[0].kind === 'pcb');
    if (cover) return this.#covered(task, cover);
    if (isFragment && extent.basis === 'stated') {
      if (!extent.range || !contains(carriedRange(this.bundle), range)) return this.#wait(task);
    }
    return task.first.kind === 'pib'
      ? this.#verify(task, extent)
      : this.#decrypt(tasks, extent.range);
  }

  #coverOf(range: PayloadRange): Layer[] {
    return this.#above.filter(
      (layer) => layer.firsts[0].kind !== 'esb' && overlaps(rangeOf(this.bundle, layer), range),
    );
  }

  #leave(layer: Layer): undefined {
    this.#above.push(layer);
  }

  #remove(layers: readonly Layer[]): undefined {
    const blocks = layers.flatMap(blocksOf).map(({ block }) => [block, undefined] as const);
    this.bundle = replaceBlocks(this.bundle, new Map(blocks));
    this.#above = this.#above.filter((layer) => !layers.includes(layer));
  }

  #wait({ layer, operation, decision }: Task): undefined {
    if (decision.role === 'acceptor') this.#awaits = rangeOf(this.bundle, layer);
    else this.#findings.skip(operation, 'it covers more of the payload than this fragment has');
    this.#leave(layer);
  }

  /** §3.3: the task lies under a layer that another node has yet to remove. */
  #covered({ layer, operation, decision }: Task, cover: Layer): Refusal | undefined {
    const other = operationOf(this.bundle, cover.firsts[0]);
    const detail = `the ${operation.kind.toUpperCase()} lies under a ${other.kind.toUpperCase()} for ${other.destination}`;
    if (decision.role === 'acceptor')
      return this.#findings.refuse(refuse('security-path-overlap', detail));
    this.#findings.skip(operation, detail);
    return this.#leave(layer);
  }

  #fail({ layer, operation, decision }: Task, cause: Failure): Refusal | undefined {
    const remedy = this.#findings.fail(operation, decision, cause);
    if (typeof remedy === 'object') return remedy;
    return remedy === 'leave' ? this.#leave(layer) : this.#pop(layer);
  }

  /** §3.3: a PIB that another one covers has to stay. */
  #pop(layer: Layer): undefined {
    const isCovered =
      layer.firsts[0].kind === 'pib' && this.#coverOf(rangeOf(this.bundle, layer)).length > 0;
    return isCovered ? this.#leave(layer) : this.#remove([layer]);
  }

  #spendRsa(): void {
    const limit = this.#limits.rsaOperations;
    if (++this.#rsaOperations > limit)
      throw new LimitError(`the bundle needs more than ${limit} RSA operations`);
  }

  async #verify(task: Task, { range, basis }: Extent): Promise<Refusal | undefined> {
    const { layer, first, decision, dialect } = task;
    this.#spendRsa();
    const verified = await verifyPib(
      this.bundle,
      first,
      { key: decision.key, dialect, range },
      this.crypto,
    );
    if (!verified.ok) {
      const mayCoverWhole = basis === 'possible' && verified.cause === 'invalid';
      return mayCoverWhole ? this.#wait(task) : this.#fail(task, verified);
    }
    this.#findings.pass({ ...task.operation, range }, 'verified', verified.keyId, true);
    return decision.role === 'acceptor' && !decision.keep ? this.#pop(layer) : this.#leave(layer);
  }

  async #open({ layer, first, decision, dialect }: Task, range?: PayloadRange): Promise<Opened> {
    let opened: Opened = failure('malformed', 'the block has no key-information');
    for (const wrapped of first.asb?.parameters?.keyInformation ?? []) {
      if (opened.ok || first.asb === undefined) break;
      this.#spendRsa();
      const key = { wrapping: dialect.wrapping, wrapped, recipient: decision.key };
      opened = await openLayer(this.bundle, { layer, first: first.asb, key, range }, this.crypto);
    }
    return opened;
  }

  /** The tasks are the recipients of one ciphertext that this node may act for. One is enough. */
  async #decrypt(
    tasks: readonly Task[],
    range: PayloadRange | undefined,
  ): Promise<Refusal | undefined> {
    const [{ layer, operation }] = tasks as [Task];
    const span = range ?? wholeRange(this.bundle);
    const isPcb = operation.kind === 'pcb';
    const stale = isPcb ? this.#coverOf(span) : [];
    const outer = this.#decrypted.filter((done) => overlaps(done.span, span));
    const layers = 1 + Math.max(0, ...outer.map((done) => done.layers));
    if (isPcb && layers > this.#limits.layers) {
      throw new LimitError(`the payload is encrypted more than ${this.#limits.layers} times`);
    }
    // Decrypting breaks the PIBs above. That is an overlap if one of them has yet to be verified.
    const last = nodeOf(this.bundle.primary.destination);
    const due = stale.find(
      ({ firsts }) => nodeOf(operationOf(this.bundle, firsts[0]).destination) === last,
    );
    const twins = range ? this.#twinsOf(layer, range) : [];

    let failed: [Task, Failure] | undefined;
    for (const task of tasks) {
      if (due && nodeOf(task.operation.destination) !== last) return this.#covered(task, due);
      const opened = await this.#open(task, range);
      if (opened.ok) {
        this.bundle = opened.bundle;
        if (isPcb) this.#decrypted.push({ span, layers });
        this.#findings.pass({ ...task.operation, range }, 'decrypted', opened.keyId, false);
        return this.#remove([...stale, ...twins]);
      }
      if (failed?.[1].cause !== 'invalid') failed = [task, opened];
    }
    return twins.length > 0 ? this.#remove([layer]) : failed && this.#fail(...failed);
  }

  /**
   * A fragment that was sent twice may have been encrypted twice, and reassembly keeps both PCBs
   * but only one ciphertext. A PCB that truly lay under this one would be encapsulated.
   */
  #twinsOf(layer: Layer, range: PayloadRange): Layer[] {
    return layersOf(this.bundle).filter(({ firsts: [other] }) => {
      const stated = operationOf(this.bundle, other).range;
      const isSame = stated?.offset === range.offset && stated.length === range.length;
      return isSame && other.kind === 'pcb' && other.block !== layer.firsts[0].block;
    });
  }
}

/** Verifies and decrypts the PIBs, PCBs and ESBs that policy picks. The BABs have to be gone. */
export function processBsp(bundle: Bundle, receiver: Receiver, crypto: Crypto): Promise<Processed> {
  if (bundle.blocks.some((block) => isSecurityBlock(bundle, block))) {
    return new Reception(bundle, receiver, crypto).run();
  }
  return Promise.resolve({ ok: true, bundle, checks: [] });
}
