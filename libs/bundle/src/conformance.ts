import { blocksOfKind, hasBlockFlag, payloadBlock } from './blocks.js';
import { isNullEid, isUri } from './eid.js';
import { extensionsOf } from './extensions.js';
import { blockKind, FORMATS, supportsClockless } from './formats/table.js';
import { handlingOf } from './handling.js';
import { MAX_BLOCKS } from './limits.js';
import type { Bundle, Uint } from './model.js';
import { isEncrypted, securityTargets } from './security-targets.js';

/** These words are stable: policy files name them to be lenient towards a peer. */
export const VIOLATION_CODES = [
  'primary-crc-missing',
  'age-missing',
  'block-number-zero',
  'block-number-duplicate',
  'payload-number',
  'payload-not-last',
  'block-repeated',
  'hop-limit-range',
  'admin-record-flags',
  'anonymous-flags',
  'fragment-range',
  'eid-syntax',
  'too-many-blocks',
] as const;
export type ViolationCode = (typeof VIOLATION_CODES)[number];

/** A rule that a bundle breaks although it decodes. */
export interface Violation {
  readonly code: ViolationCode;
  readonly message: string;
}

type Report = (code: ViolationCode, message: string) => void;

const SINGLE_KINDS = ['previous-node', 'age', 'hop-count'] as const;

function checkEndpoints({ primary }: Bundle, report: Report): void {
  for (const field of ['destination', 'source', 'reportTo', 'custodian'] as const) {
    const eid = primary[field];
    if (eid === undefined || isUri(eid)) continue;
    const name = field === 'reportTo' ? 'report-to' : field;
    report('eid-syntax', `the ${name} is not a URI of visible ASCII characters`);
  }
}

/** RFC 5050 §4.2 and §4.3, RFC 9171 §4.2.3 and §4.2.4. */
function checkFlags(bundle: Bundle, report: Report): void {
  const { format, primary, blocks } = bundle;
  const isAnonymous = isNullEid(primary.source);
  const { administrative, custody, reports, doNotFragment } = handlingOf(bundle);
  if (!administrative && !isAnonymous) return;
  const asks = custody || reports.length > 0;
  const blockAsks = blocks.some((block) => hasBlockFlag(format, block, 'report'));
  if (administrative && (asks || blockAsks)) {
    report('admin-record-flags', 'an administrative record asks for custody or reports');
  }
  if (isAnonymous && (asks || (blockAsks && format === 'bp7'))) {
    report('anonymous-flags', 'an anonymous bundle asks for custody or reports');
  }
  if (isAnonymous && (!doNotFragment || primary.fragment)) {
    report('anonymous-flags', 'an anonymous bundle allows fragmentation');
  }
}

function checkFragment(bundle: Bundle, report: Report): void {
  const { fragment } = bundle.primary;
  if (!fragment) return;
  const end = fragment.offset + payloadBlock(bundle).data.length;
  if (end > fragment.totalLength) {
    report('fragment-range', `the fragment ends at byte ${end} of ${fragment.totalLength}`);
  }
}

/** RFC 9171 §4.1, and §4.5.2 of the draft. */
function checkNumbers(bundle: Bundle, report: Report): void {
  const { format, blocks } = bundle;
  const { payloadNumber } = FORMATS[format];
  const payload = payloadBlock(bundle);
  if (payload.number !== payloadNumber) {
    report('payload-number', `the payload block is number ${payload.number}, not ${payloadNumber}`);
  }
  const numbers: (Uint | undefined)[] = [];
  for (const { number } of blocks) if (number !== 0 || format !== 'bp7') numbers.push(number);
  if (numbers.length < blocks.length) {
    report('block-number-zero', "a block has the number 0, which is the primary block's");
  }
  const repeated = numbers.find((number, index) => numbers.indexOf(number) < index);
  if (repeated !== undefined) {
    report('block-number-duplicate', `more than one block has the number ${repeated}`);
  }
}

/** RFC 9171 §4.4, and §4.6 of the draft. */
function checkExtensions(bundle: Bundle, report: Report): void {
  const { format, primary, blocks } = bundle;
  for (const kind of SINGLE_KINDS) {
    let count = 0;
    for (const block of blocks) if (blockKind(format, block.type) === kind) count++;
    if (count > 1) report('block-repeated', `there are ${count} ${kind} blocks`);
  }
  if (primary.creationTime !== 0 || extensionsOf(bundle, 'age').length > 0) return;
  const mayBeHidden =
    blocksOfKind(bundle, 'esb').length > 0 ||
    blocksOfKind(bundle, 'age').some((block) => isEncrypted(bundle, block));
  if (!mayBeHidden) {
    report('age-missing', 'the creation time is zero, and there is no readable age block');
  }
}

function checkBp7(bundle: Bundle, report: Report): void {
  if (bundle.blocks.at(-1) !== payloadBlock(bundle)) {
    report('payload-not-last', 'the payload block is not the last block');
  }
  if (bundle.primary.crcType === 'none' && !mayHaveBibOnPrimary(bundle)) {
    report('primary-crc-missing', 'the primary block has neither a CRC nor a BIB');
  }
  const limit = extensionsOf(bundle, 'hop-count')[0]?.value.limit ?? 1;
  if (limit < 1 || limit > 255) {
    report('hop-limit-range', `the hop limit is ${limit}, not from 1 to 255`);
  }
}

/** The targets of an encrypted BIB cannot be seen. */
function mayHaveBibOnPrimary(bundle: Bundle): boolean {
  if (securityTargets(bundle).signed.has(0)) return true;
  return blocksOfKind(bundle, 'bib').some((bib) => isEncrypted(bundle, bib));
}

/** The rules that the bundle breaks and that a strict node refuses it for. */
export function checkBundle(bundle: Bundle): Violation[] {
  const { format, blocks } = bundle;
  const violations: Violation[] = [];
  const report: Report = (code, message) => violations.push({ code, message });
  if (blocks.length > MAX_BLOCKS) {
    report('too-many-blocks', `there are ${blocks.length} blocks, and the limit is ${MAX_BLOCKS}`);
  }
  checkEndpoints(bundle, report);
  checkFlags(bundle, report);
  checkFragment(bundle, report);
  if (FORMATS[format].payloadNumber !== undefined) checkNumbers(bundle, report);
  if (supportsClockless(format)) checkExtensions(bundle, report);
  if (format === 'bp7') checkBp7(bundle, report);
  return violations;
}
