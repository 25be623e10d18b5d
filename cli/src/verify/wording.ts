import { blockKind, type DialectName, type FormatName, type SecurityKind } from '@caravan/bundle';
import { PAYLOAD_TYPE, PRIMARY_TYPE, type Check } from '@caravan/protection';

const BP4_NAMES: Partial<Record<SecurityKind, string>> = { bab: 'BAH', pib: 'PSH', pcb: 'CH' };

export function blockName(format: FormatName, kind: SecurityKind): string {
  return (format === 'bp4' ? BP4_NAMES[kind] : undefined) ?? kind.toUpperCase();
}

function targetOf(format: FormatName, { target, range }: Check): string {
  if (target.type === PRIMARY_TYPE) return 'the primary block';
  if (target.type === PAYLOAD_TYPE) {
    return range ? `${range.length} bytes of the payload from ${range.offset}` : 'the payload';
  }
  const kind = target.type === undefined ? 'unknown' : blockKind(format, target.type);
  const what = kind === 'unknown' ? `type ${target.type ?? 'unknown'}` : kind;
  return target.number === undefined ? 'extension blocks' : `block ${target.number} (${what})`;
}

/** What an operation protects, as a phrase. */
export function protectedBy(format: FormatName, check: Check, dialect?: DialectName): string {
  const isIbr = format === 'bp6' && dialect === 'ibr-dtn';
  if (check.kind === 'bab') {
    return isIbr ? 'the whole bundle but for its security results' : 'the whole bundle';
  }
  const target = targetOf(format, check);
  if (check.kind === 'pib')
    return `${target} and the primary block${isIbr ? ' but for its flags' : ''}`;
  const isBound = check.coversPrimary && check.target.type !== PRIMARY_TYPE;
  return isBound ? `${target} and the primary block` : target;
}
