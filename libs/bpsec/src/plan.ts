import { isEncrypted, PAYLOAD_TYPE, type Bundle } from '@caravan/bundle';
import { PRIMARY_TYPE, refuse, type Refusal } from '@caravan/protection';
import type { SecurityContext, TargetBlock } from './context.js';
import { findContext } from './contexts/index.js';
import type { SecurityRequest } from './requests.js';
import { forbiddenTarget, repeatedService } from './rules.js';
import {
  findTarget,
  numberOf,
  securityBlocksOf,
  targetsOf,
  type SecurityBlock,
} from './security-blocks.js';

export type Kind = SecurityBlock['kind'];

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

export interface Plan {
  readonly ok: true;
  readonly context: SecurityContext;
  readonly targets: readonly TargetBlock[];
  readonly present: readonly SecurityBlock[];
}

/** Holds the request against RFC 9172 §3.2, §3.7 to §3.9 and §5.2. */
export function plan(bundle: Bundle, kind: Kind, request: SecurityRequest): Plan | Refusal {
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
