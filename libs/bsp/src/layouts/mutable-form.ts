import {
  NO_BYTES,
  type Block,
  type Data,
  type Eid,
  type Primary,
  type Uint,
} from '@caravan/bundle';
import { masked, u32, u64, withLength } from '../bytes.js';
import type { Dialect } from '../dialects.js';
import type { Signed } from '../layout.js';
import type { Asb } from '../security-block.js';

/** What a format adds to the canonical primary block of RFC 6257 Figure 5. */
export interface PrimaryForm {
  readonly version: number;
  readonly flagMask: number;
  readonly ending: readonly Uint8Array[];
}

const LENGTH_FIELD_BYTES = 4;

function flagsField(flags: Uint, mask: number, dialect: Dialect): Uint8Array {
  const kept = masked(flags, mask);
  return dialect.flags === 'masked' ? u64(kept) : u32(kept === 0 ? 0 : 1);
}

function eidText(eid: Eid, dialect: Dialect): Uint8Array {
  return Buffer.from(eid.replace(':', dialect.eidSeparator));
}

function primaryForm(primary: Primary, form: PrimaryForm, dialect: Dialect): Uint8Array {
  const opening = Buffer.concat([
    Uint8Array.of(form.version),
    flagsField(primary.flags, form.flagMask, dialect),
  ]);
  const rest = Buffer.concat([
    ...[primary.destination, primary.source, primary.reportTo].flatMap((eid) =>
      withLength(eidText(eid, dialect)),
    ),
    ...[primary.creationTime, primary.sequence, primary.lifetime].map(u64),
    ...form.ending,
  ]);
  const counted = dialect.lengthCountsItself ? opening.length + LENGTH_FIELD_BYTES : 0;
  return Buffer.concat([opening, u32(counted + rest.length), rest]);
}

/** A security block's data up to its result length, with its SDNV fields in eight bytes. */
function widened(asb: Asb): Uint8Array {
  const { correlator, parameterBytes, resultBytes } = asb;
  return Buffer.concat([
    u64(asb.suite),
    u64(asb.suiteFlags),
    asb.inlineEids,
    ...(correlator === undefined ? [] : [u64(correlator)]),
    ...(parameterBytes ? [u64(parameterBytes.length), parameterBytes] : []),
    ...(resultBytes ? [u64(resultBytes.length)] : []),
  ]);
}

function headerForm(block: Block, length: number, dialect: Dialect): Uint8Array {
  const references = (block.eidReferences ?? []).map((eid) => eidText(eid, dialect));
  return Buffer.concat([
    Uint8Array.of(block.type),
    block.number === undefined ? NO_BYTES : u64(block.number),
    flagsField(block.flags, dialect.blockFlagMask, dialect),
    ...(dialect.referencesHaveLength ? references.flatMap(withLength) : references),
    u64(length),
  ]);
}

/** RFC 6257 §3.4.2. */
export function rfc6257Form(signed: Signed, form: PrimaryForm, dialect: Dialect): Data[] {
  const parts: Data[] = [primaryForm(signed.bundle.primary, form, dialect)];
  for (const { block, asb } of signed.blocks) {
    const isCurrent = block === signed.current;
    if (isCurrent && !dialect.coversCurrentPib) continue;
    if (asb === undefined || !dialect.widensFields) {
      parts.push(headerForm(block, block.data.length, dialect), block.data);
      continue;
    }
    const fields = widened(asb);
    const result = asb.resultBytes ?? NO_BYTES;
    const length = dialect.widensLength ? fields.length + result.length : block.data.length;
    parts.push(headerForm(block, length, dialect), fields);
    if (!isCurrent && dialect.coversEarlierResults) parts.push(result);
  }
  return parts;
}
