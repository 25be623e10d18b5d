import {
  type Block,
  BLOCK_FLAG,
  type BlockKind,
  type Bundle,
  type FormatName,
  FORMATS,
  hasFlag,
  type Uint,
} from '@caravan/bundle';

const BLOCK_NAMES: Readonly<Record<BlockKind, string>> = {
  payload: 'payload',
  bab: 'bundle authentication block (BAB)',
  pib: 'payload integrity block (PIB)',
  pcb: 'payload confidentiality block (PCB)',
  esb: 'extension security block (ESB)',
  bib: 'block integrity block (BIB)',
  bcb: 'block confidentiality block (BCB)',
  'previous-node': 'previous node',
  custodian: 'current custodian',
  age: 'bundle age',
  'hop-count': 'hop count',
  'custody-id': 'custody transfer enhancement',
  'class-of-service': 'class of service (ION)',
  metadata: 'metadata',
  'flow-label': 'flow label',
  unknown: 'unknown block',
};

const BP4_NAMES: Partial<typeof BLOCK_NAMES> = {
  bab: 'bundle authentication header (BAH)',
  pib: 'payload security header (PSH)',
  pcb: 'confidentiality header (CH)',
};

/** bp7-draft00 has the CRC type among its flags. */
const DRAFT00_CRC_BITS = 0x3000;

export function blockName(format: FormatName, kind: BlockKind): string {
  return (format === 'bp4' ? BP4_NAMES[kind] : undefined) ?? BLOCK_NAMES[kind];
}

/** @param fields Bits that are not flags, and are described elsewhere. */
function flagNames(flags: Uint, bits: readonly [string, number][], fields = 0): string[] {
  const names = bits
    .filter(([, bit]) => hasFlag(flags, bit))
    .map(([name]) => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`));
  const assigned = bits.reduce((mask, [, bit]) => mask | bit, fields);
  const unassigned = BigInt(flags) & ~BigInt(assigned);
  return unassigned === 0n ? names : [...names, `unassigned-0x${unassigned.toString(16)}`];
}

export function primaryFlagNames({ format, primary }: Bundle): string[] {
  const { primaryFlags, reportFlags, priority } = FORMATS[format];
  const reports = Object.entries(reportFlags).map(([kind, bit]): [string, number] => [
    `report-${kind}`,
    bit,
  ]);
  const priorityBits = priority ? ((1 << priority.bits) - 1) << priority.shift : 0;
  const fields = priorityBits | (format === 'bp7-draft00' ? DRAFT00_CRC_BITS : 0);
  return flagNames(primary.flags, [...Object.entries(primaryFlags), ...reports], fields);
}

export function blockFlagNames(format: FormatName, block: Block): string[] {
  const assigned = Object.entries(BLOCK_FLAG).filter(([, bit]) => bit & FORMATS[format].blockFlags);
  return flagNames(block.flags, assigned);
}
