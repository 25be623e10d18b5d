import { PRIORITY } from '@caravan/bundle';
import type { DescribedItem } from '@caravan/protection';
import type {
  BlockDescription,
  BundleDescription,
  Integer,
  RecordDescription,
} from './description.js';

/** A heading or a field. Label and value may hold a peer's text, which whoever shows it escapes. */
export interface TreeNode {
  readonly label: string;
  readonly value?: string | undefined;
  readonly children?: readonly TreeNode[] | undefined;
}

const LONGEST_ITEM = 72;
const SHOWN_FILLS = 16;
const CRC_NAMES = { none: undefined, crc8: 'CRC-8', crc16: 'CRC-16', crc32: 'CRC-32C' };
const DURATION_UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
  ['ms', 1],
] as const;

function spaced(name: string): string {
  return name.replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}

/** The fields that have a value. */
function fields(values: Readonly<Record<string, Integer | undefined>>): TreeNode[] {
  return Object.entries(values).flatMap(([label, value]) =>
    value === undefined ? [] : [{ label: spaced(label), value: String(value) }],
  );
}

function bytes(count: number): string {
  return count === 1 ? '1 byte' : `${count} bytes`;
}

function exactDuration(ms: number): string {
  let rest = ms;
  const parts = DURATION_UNITS.flatMap(([unit, size]) => {
    const count = Math.floor(rest / size);
    rest %= size;
    return count > 0 ? [`${count} ${unit}`] : [];
  });
  return parts.join(' ') || '0 s';
}

function flagsText({ flags, flagNames }: BlockDescription | BundleDescription): string {
  return `0x${BigInt(flags).toString(16).padStart(2, '0')} ${flagNames.join(', ')}`.trimEnd();
}

function primaryNode(bundle: BundleDescription): TreeNode {
  const { fragment, createdAt, creationTime, expiresAt, priority } = bundle;
  const noTime = creationTime === 0 ? 'by a node with no clock' : `at DTN time ${creationTime}`;
  const [priorityName] = Object.entries(PRIORITY).find(([, level]) => level === priority) ?? [];
  const children = fields({
    source: bundle.source,
    destination: bundle.destination,
    'report to': bundle.reportTo,
    custodian: bundle.custodian,
    created: `${createdAt ?? noTime}, sequence number ${bundle.sequence}`,
    lifetime: exactDuration(bundle.lifetimeMs) + (expiresAt ? `, until ${expiresAt}` : ''),
    flags: flagsText(bundle),
    priority: priorityName ?? priority,
    fragment:
      fragment &&
      `${bytes(bundle.payloadLength)} from offset ${fragment.offset} of ${fragment.totalLength}`,
    inventory: bundle.inventory?.join(', ') || undefined,
    CRC: CRC_NAMES[bundle.crc],
  });
  return { label: 'primary block', value: bundle.cbhe ? 'compressed (CBHE)' : undefined, children };
}

function itemsNode(label: string, items: readonly DescribedItem[]): TreeNode[] {
  const children = items.map(({ name, value }) => ({
    label: name,
    value: value.length > LONGEST_ITEM ? `${value.slice(0, LONGEST_ITEM)}...` : value,
  }));
  return children.length > 0 ? [{ label, children }] : [];
}

function securityNodes({ security }: BlockDescription): TreeNode[] {
  if (!security) return [];
  return [
    ...fields({
      suite: security.suite,
      'security source': security.source,
      'security destination': security.destination,
      summary: security.summary,
    }),
    ...itemsNode('parameters', security.parameters),
    ...itemsNode('results', security.results),
  ];
}

function fillsText(fills: NonNullable<RecordDescription['fills']>): string {
  const runs = fills
    .slice(0, SHOWN_FILLS)
    .map(({ first, count }) => (count === 1 ? `${first}` : `${first} to ${first + count - 1}`));
  if (fills.length > SHOWN_FILLS) runs.push(`and ${fills.length - SHOWN_FILLS} more runs`);
  return runs.join(', ');
}

function recordNode(record: RecordDescription): TreeNode {
  const { accepted, reasonCode, events = [] } = record;
  const children = [
    ...events.map(({ kind, at }) => ({ label: kind, value: at ?? 'yes' })),
    ...fields({
      type: record.type,
      custody: accepted === undefined ? undefined : accepted ? 'accepted' : 'refused',
      reason: reasonCode === undefined ? record.reason : `code ${reasonCode}`,
      at: record.at,
      subject: record.subject,
      'custody IDs': record.fills && fillsText(record.fills),
    }),
  ];
  return { label: 'administrative record', value: record.kind.replaceAll('-', ' '), children };
}

function previewText({ preview }: BlockDescription): string | undefined {
  if (!preview) return undefined;
  return (preview.hex ?? JSON.stringify(preview.text)) + (preview.complete ? '' : '...');
}

function blockNode(block: BlockDescription, record: RecordDescription | undefined): TreeNode {
  const facts = [
    `type ${block.type}`,
    block.number !== undefined && `number ${block.number}`,
    bytes(block.length),
    CRC_NAMES[block.crc],
    block.encrypted && 'encrypted',
  ];
  const children = [
    ...fields({
      flags: block.flags === 0 ? undefined : flagsText(block),
      'EID references': block.eidReferences?.join(', '),
      ...block.content,
      data: record ? undefined : previewText(block),
    }),
    ...securityNodes(block),
    ...(record ? [recordNode(record)] : []),
  ];
  return { label: block.name, value: facts.filter(Boolean).join(', '), children };
}

/** The bundle's blocks in wire order, each with its fields under it. Warnings are not in it. */
export function bundleTree(bundle: BundleDescription): TreeNode {
  const blocks = bundle.blocks.map((block) =>
    blockNode(block, block.kind === 'payload' ? bundle.adminRecord : undefined),
  );
  return {
    label: `${bundle.format} ${bundle.fragment ? 'fragment' : 'bundle'}`,
    value: `${bytes(bundle.length)}, ID ${bundle.id}`,
    children: [primaryNode(bundle), ...blocks],
  };
}
