// Which security operations a rule's `signed` and `encrypted` speak of, and whether they are met.
import {
  blockKind,
  isSecurityTarget,
  nodeOf,
  withBlocks,
  type Bundle,
  type Eid,
  type EidMatcher,
  type NodeId,
} from '@caravan/bundle';
import {
  coversPayload,
  PAYLOAD_TYPE,
  PRIMARY_TYPE,
  type Check,
  type Operation,
} from '@caravan/protection';
import { blockTypesOf } from '../language/block-names.js';
import type { Facts } from '../language/conditions.js';
import { anyEndpoint } from '../language/patterns.js';
import type { Ruling } from '../language/rule-list.js';
import type { AcceptSettings, Expectation } from '../language/schema.js';
import type { Hearing } from './acceptance.js';
import { rejectBy, type Rejection } from './judgement.js';
import { isEncryption, isSignature, operationsOf, passed } from './operations.js';

export type AcceptRuling = Ruling<AcceptSettings>;
const SERVICES = ['signed', 'encrypted'] as const;
type Service = (typeof SERVICES)[number];

const sourceMatchers = new WeakMap<Expectation, EidMatcher>();

export const serviceOf = (operation: Operation): Service =>
  isSignature(operation) ? 'signed' : 'encrypted';

function typesOf({ blocks }: Expectation, { format }: Facts): number[] {
  return blocks ? blockTypesOf(format, blocks) : [PAYLOAD_TYPE];
}

function isFrom(expectation: Expectation, operation: Operation, facts: Facts): boolean {
  const anyWillDo = expectation.from === undefined && isEncryption(operation);
  return anyWillDo || names(expectation, nodeOf(operation.source), facts);
}

function names(expectation: Expectation, source: NodeId, facts: Facts): boolean {
  if (expectation.from === undefined) return source === nodeOf(facts.source);
  const matches = sourceMatchers.get(expectation) ?? anyEndpoint(expectation.from);
  sourceMatchers.set(expectation, matches);
  return matches(source);
}

/** A waypoint decrypts no other block than those that the rule names, and their BIBs. */
export function expectationFor(
  operation: Operation,
  accept: AcceptRuling,
  facts: Facts,
  isLocal: (endpoint: Eid) => boolean,
): Expectation | undefined {
  const { type } = operation.target;
  const candidates = accept[serviceOf(operation)].filter((each) => isFrom(each, operation, facts));
  const naming = candidates.find((each) =>
    typesOf(each, facts).some((named) =>
      type === undefined ? named > PAYLOAD_TYPE : named === type,
    ),
  );
  const followsAny =
    isSignature(operation) ||
    isLocal(operation.destination) ||
    (type !== undefined && blockKind(facts.format, type) === 'bib');
  return naming ?? (followsAny ? candidates[0] : undefined);
}

function covers(
  bundle: Bundle,
  type: number,
  operations: readonly Operation[],
  facts: Facts,
): boolean {
  if (type === PAYLOAD_TYPE) return coversPayload(bundle, operations);
  const onType = operations.filter(({ target }) => target.type === type);
  if (type !== PRIMARY_TYPE) {
    const count = (blocks: Facts['blocks']): number =>
      blocks.filter((each) => each.type === type).length;
    // An ESB need not tell what it hides. Then it shows in that no such block arrived in clear.
    const wasHidden = operations.some(({ kind }) => kind === 'esb') && count(facts.blocks) === 0;
    return wasHidden || onType.length >= count(bundle.blocks);
  }
  return onType.length > 0 || operations.some((each) => (each as Check).coversPrimary === true);
}

function shortfall(service: Service, expectation: Expectation, type: number, facts: Facts): string {
  const blocks = { [PRIMARY_TYPE]: 'the primary block', [PAYLOAD_TYPE]: 'the payload' };
  const block = blocks[type as keyof typeof blocks] ?? `the block of type ${type}`;
  const source = expectation.from?.join(' or ') ?? (service === 'signed' && nodeOf(facts.source));
  return `${block} has to be ${service}${source ? ` by ${source}` : ''}`;
}

/** Returns the bundle, less the unprotected blocks that the rule says to drop. */
export function meetExpectations(
  bundle: Bundle,
  checks: readonly Check[],
  { accept, facts, arrival, node: { isLocal } }: Hearing,
  services: readonly Service[] = SERVICES,
): Bundle | Rejection {
  let result = bundle;
  for (const service of services) {
    for (const expectation of accept[service]) {
      if (!expectation.required || expectation.onFailure === 'continue') continue;
      const counts = (operation: Operation): boolean =>
        operation.kind !== 'bab' &&
        serviceOf(operation) === service &&
        isFrom(expectation, operation, facts) &&
        expectationFor(operation, accept, facts, isLocal)?.key === expectation.key;
      // A waypoint with no role cannot decrypt. It can only see that the block is there.
      const onSight = service === 'encrypted' && !facts.local && expectation.role === undefined;
      const found = [...checks.filter(passed), ...(onSight ? operationsOf(bundle) : [])];
      const byFragments =
        service === 'encrypted'
          ? arrival.earlier?.encrypted
          : arrival.earlier?.signers.some((signer) => names(expectation, signer, facts));
      for (const type of typesOf(expectation, facts)) {
        if (byFragments && type <= PAYLOAD_TYPE) continue;
        if (covers(result, type, found.filter(counts), facts)) continue;
        const blocks = result.blocks.filter((block) => block.type === type);
        const droppable = type > PAYLOAD_TYPE && !blocks.some((b) => isSecurityTarget(bundle, b));
        if (expectation.onFailure === 'drop-block' && droppable) {
          result = withBlocks(
            result,
            result.blocks.filter((block) => block.type !== type),
          );
          continue;
        }
        const unchecked = checks.find((check) => !passed(check) && counts(check))?.detail;
        return rejectBy(accept.by[service], {
          reason: service === 'signed' ? 'signature-missing' : 'encryption-missing',
          detail:
            shortfall(service, expectation, type, facts) + (unchecked ? `: ${unchecked}` : ''),
        });
      }
    }
  }
  return result;
}
