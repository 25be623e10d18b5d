import type { Bundle, Uint } from '@caravan/bundle';
import type { TargetBlock } from './context.js';
import {
  BLOCK_TYPE,
  findTarget,
  isSecurityBlock,
  targetsOf,
  type SecurityBlock,
} from './security-blocks.js';

/** Why a BIB or BCB must not have this target (RFC 9172 §3.7, §3.8). */
export function forbiddenTarget(
  kind: SecurityBlock['kind'],
  target: TargetBlock,
): string | undefined {
  if (kind === 'bib') {
    return target !== 'primary' && isSecurityBlock(target)
      ? 'a BIB cannot target a BIB or a BCB (RFC 9172 §3.7)'
      : undefined;
  }
  if (target === 'primary') return 'a BCB cannot target the primary block (RFC 9172 §3.8)';
  return target.type === BLOCK_TYPE.bcb ? 'a BCB cannot target a BCB (RFC 9172 §3.8)' : undefined;
}

export function repeatedService(kind: SecurityBlock['kind'], number: Uint): string {
  return `block ${number} cannot be the target of two ${kind.toUpperCase()}s (RFC 9172 §3.2)`;
}

/** The rules of RFC 9172 that one security block breaks, alone or together with the others. */
export function conflictsOf(
  bundle: Bundle,
  entry: SecurityBlock,
  all: readonly SecurityBlock[],
): string[] {
  const conflicts: string[] = [];
  for (const number of targetsOf(entry)) {
    const target = findTarget(bundle, number);
    // The target of a replicated block may be in another fragment.
    if (target === undefined && !bundle.primary.fragment) {
      conflicts.push(`the target, block ${number}, is not in the bundle (RFC 9172 §3.6)`);
    }
    const forbidden = target && forbiddenTarget(entry.kind, target);
    if (forbidden) conflicts.push(forbidden);
    const isRepeat = (other: SecurityBlock): boolean =>
      other !== entry &&
      other.kind === entry.kind &&
      other.asb?.operations.some((op) => op.target === number) === true;
    if (all.some(isRepeat)) conflicts.push(repeatedService(entry.kind, number));
  }
  return conflicts;
}
