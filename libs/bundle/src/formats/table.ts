import type { FormatName, ReportKind } from '../model.js';
import { BP4_CODEC } from './bp4.js';
import { BP6_CODEC } from './bp6.js';
import { BP7_CODEC } from './bp7.js';
import type { Codec } from './codec.js';
import { DRAFT00_CODEC } from './draft00.js';
import {
  BP6_EXTENSIONS,
  BP7_EXTENSIONS,
  DRAFT00_EXTENSIONS,
  type ExtensionCodecs,
  type ExtensionKind,
} from './extension-codecs.js';

/** bp4's BAH, PSH and CH go by the names of their successors: `bab`, `pib` and `pcb`. */
export const SECURITY_KINDS = ['bab', 'pib', 'pcb', 'esb', 'bib', 'bcb'] as const;
export type SecurityKind = (typeof SECURITY_KINDS)[number];

export type BlockKind =
  'payload' | SecurityKind | ExtensionKind | 'metadata' | 'flow-label' | 'unknown';

/** The bit of each bundle processing flag. A format leaves out those that it lacks. */
export interface PrimaryFlags {
  readonly fragment: number;
  readonly administrative: number;
  readonly doNotFragment: number;
  readonly custody?: number;
  readonly singleton?: number;
  readonly applicationAck?: number;
  readonly statusTime?: number;
  readonly critical?: number;
  readonly bestEffort?: number;
  readonly reliable?: number;
}

/** All that differs between the formats. */
export interface Format {
  readonly codec: Codec;
  readonly extensions: ExtensionCodecs;
  readonly blockKinds: Readonly<Record<number, BlockKind>>;
  readonly primaryFlags: PrimaryFlags;
  readonly reportFlags: Readonly<Partial<Record<ReportKind, number>>>;
  /** Where the priority lies in the flags: two bits for a class, or seven for a level. */
  readonly priority?: { readonly shift: number; readonly bits: 2 | 7 };
  /** The bits of `BLOCK_FLAG` that are assigned. */
  readonly blockFlags: number;
  /** The payload block's number, in the formats that number their blocks. */
  readonly payloadNumber?: number;
  /** The unit of creation time, lifetime and age. */
  readonly timeUnitMs: number;
  readonly hasCustody: boolean;
}

const COMMON_FLAGS = { fragment: 0x01, administrative: 0x02, doNotFragment: 0x04 };
const BSP_KINDS = { 1: 'payload', 2: 'bab', 3: 'pib', 4: 'pcb' } as const;

const reportsFrom = (bit: number): Record<ReportKind, number> => ({
  received: 1 << bit,
  custody: 2 << bit,
  forwarded: 4 << bit,
  delivered: 8 << bit,
  deleted: 16 << bit,
});

export const FORMATS: Readonly<Record<FormatName, Format>> = {
  bp6: {
    codec: BP6_CODEC,
    extensions: BP6_EXTENSIONS,
    blockKinds: { ...BSP_KINDS, 5: 'previous-node', 8: 'metadata', 9: 'esb', 10: 'custody-id' },
    primaryFlags: { ...COMMON_FLAGS, custody: 0x08, singleton: 0x10, applicationAck: 0x20 },
    reportFlags: reportsFrom(14),
    priority: { shift: 7, bits: 2 },
    blockFlags: 0x7f,
    timeUnitMs: 1000,
    hasCustody: true,
  },
  bp7: {
    codec: BP7_CODEC,
    extensions: BP7_EXTENSIONS,
    blockKinds: {
      1: 'payload',
      6: 'previous-node',
      7: 'age',
      10: 'hop-count',
      11: 'bib',
      12: 'bcb',
      193: 'class-of-service',
    },
    primaryFlags: { ...COMMON_FLAGS, applicationAck: 0x20, statusTime: 0x40 },
    reportFlags: { received: 1 << 14, forwarded: 1 << 16, delivered: 1 << 17, deleted: 1 << 18 },
    blockFlags: 0x17,
    payloadNumber: 1,
    timeUnitMs: 1,
    hasCustody: false,
  },
  'bp7-draft00': {
    codec: DRAFT00_CODEC,
    extensions: DRAFT00_EXTENSIONS,
    blockKinds: {
      ...BSP_KINDS,
      5: 'custodian',
      6: 'flow-label',
      7: 'previous-node',
      9: 'age',
      10: 'hop-count',
      192: 'esb',
    },
    primaryFlags: {
      ...COMMON_FLAGS,
      custody: 0x08,
      singleton: 0x10,
      applicationAck: 0x20,
      critical: 0x40,
      bestEffort: 0x80,
      reliable: 0x100,
    },
    reportFlags: reportsFrom(21),
    priority: { shift: 14, bits: 7 },
    blockFlags: 0x3f,
    payloadNumber: 0,
    timeUnitMs: 1000,
    hasCustody: true,
  },
  bp4: {
    codec: BP4_CODEC,
    extensions: {},
    blockKinds: BSP_KINDS,
    primaryFlags: {
      fragment: 0x01_0000,
      administrative: 0x02_0000,
      doNotFragment: 0x04_0000,
      custody: 0x08_0000,
      singleton: 0x10_0000,
    },
    reportFlags: {},
    priority: { shift: 8, bits: 2 },
    blockFlags: 0x0f,
    timeUnitMs: 1000,
    hasCustody: false,
  },
};

export function blockKind(format: FormatName, type: number): BlockKind {
  return FORMATS[format].blockKinds[type] ?? 'unknown';
}

/** The type number of a kind of block. Undefined if the format has no such block. */
export function blockType(format: FormatName, kind: BlockKind): number | undefined {
  return BLOCK_TYPES[format].get(kind);
}

const BLOCK_TYPES = Object.fromEntries(
  Object.entries(FORMATS).map(([name, { blockKinds }]) => [
    name,
    new Map(Object.entries(blockKinds).map(([type, kind]) => [kind, Number(type)])),
  ]),
) as Record<FormatName, Map<BlockKind, number>>;

export function isSecurityKind(kind: BlockKind): kind is SecurityKind {
  return (SECURITY_KINDS as readonly BlockKind[]).includes(kind);
}

export function supportsCustody(format: FormatName): boolean {
  return FORMATS[format].hasCustody;
}

export function supportsReports(format: FormatName): boolean {
  return FORMATS[format].reportFlags.deleted !== undefined;
}

export function supportsHopLimit(format: FormatName): boolean {
  return FORMATS[format].extensions['hop-count'] !== undefined;
}

/** Whether the format has an age block, without which a source needs a clock. */
export function supportsClockless(format: FormatName): boolean {
  return FORMATS[format].extensions.age !== undefined;
}
