import { blockType, SECURITY_KINDS, type FormatName } from '@caravan/bundle';
import { PRIMARY_TYPE } from '@caravan/protection';

/** A name means the same block in every format, where a number does not. */
export const BLOCK_NAMES = [
  'primary',
  'payload',
  'previous-node',
  'age',
  'hop-count',
  'metadata',
  'flow-label',
  'custodian',
  'custody-id',
  'class-of-service',
  ...SECURITY_KINDS,
] as const;

export type BlockName = number | (typeof BLOCK_NAMES)[number];

/** Names that the format has no block for are left out. */
export function blockTypesOf(format: FormatName, names: readonly BlockName[]): number[] {
  return names.flatMap((name) => {
    if (typeof name === 'number') return name;
    return name === 'primary' ? PRIMARY_TYPE : (blockType(format, name) ?? []);
  });
}
