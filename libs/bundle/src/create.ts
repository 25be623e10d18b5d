import { withBlocks } from './blocks.js';
import { isExternal } from './data.js';
import { type Eid, isGroupEid, isNullEid, NULL_EID, withNameDelimiter } from './eid.js';
import { BundleEncodeError } from './errors.js';
import { addExtension } from './extensions.js';
import { BLOCK_FLAG, PAYLOAD_TYPE } from './formats/codec.js';
import { withCrcBits } from './formats/draft00.js';
import { FORMATS, supportsClockless, supportsCustody, supportsHopLimit } from './formats/table.js';
import { flagsFor } from './handling.js';
import {
  type Block,
  type Bundle,
  type Data,
  type FormatName,
  type Handling,
  type Primary,
  PRIORITY,
  type Uint,
} from './model.js';
import { toDtnTime } from './time.js';

const MAX_HOP_LIMIT = 255;
const MAX_BP4_FIELD = 0xffff_ffff;

export interface NewBundle {
  readonly format: FormatName;
  /** The null endpoint makes the bundle anonymous, and so not to be fragmented. */
  readonly source: Eid;
  readonly destination: Eid;
  /** Default: the source if any report is asked for, and otherwise the null endpoint. */
  readonly reportTo?: Eid | undefined;
  /** Milliseconds since 1970. Undefined for a source with no clock, which gets an age block. */
  readonly createdAtMs: number | undefined;
  readonly sequence: Uint;
  /** Rounded up to the format's unit. */
  readonly lifetimeMs: number;
  /** Priority and the choice of link are dropped by a format that has no place for them. */
  readonly handling?: { readonly [K in keyof Handling]?: Handling[K] | undefined } | undefined;
  readonly hopLimit?: number | undefined;
  readonly payload: Data;
}

function refuse(problem: string): never {
  throw new BundleEncodeError(problem);
}

function handlingFor({ source, destination, handling: asked = {} }: NewBundle): Handling {
  const reports = asked.reports ?? [];
  return {
    administrative: asked.administrative ?? false,
    doNotFragment: isNullEid(source) || (asked.doNotFragment ?? false),
    custody: asked.custody ?? false,
    singleton: asked.singleton ?? !isGroupEid(destination),
    applicationAck: asked.applicationAck ?? false,
    priority: asked.priority ?? PRIORITY.normal,
    critical: asked.critical ?? false,
    bestEffort: asked.bestEffort ?? false,
    reliable: asked.reliable ?? false,
    reports,
    statusTime: asked.statusTime ?? reports.length > 0,
  };
}

function checkHandling({ format, source, destination }: NewBundle, handling: Handling): void {
  const { custody, reports, priority } = handling;
  const { reportFlags, primaryFlags } = FORMATS[format];
  if (custody && !supportsCustody(format)) {
    refuse(`${format} has no custody transfer; bp6 and bp7-draft00 have`);
  }
  if (custody && !handling.singleton) {
    refuse(`custody needs a single destination, and ${destination} is a group`);
  }
  for (const kind of reports) {
    if (!reportFlags[kind]) refuse(`${format} has no "${kind}" status report; bp6 has`);
  }
  if (handling.applicationAck && !primaryFlags.applicationAck) {
    refuse(`${format} cannot ask for an acknowledgement by the application`);
  }
  if (custody || reports.length > 0) {
    if (isNullEid(source)) refuse('an anonymous bundle cannot ask for custody or reports');
    if (handling.administrative)
      refuse('an administrative record cannot ask for custody or reports');
  }
  if (!Number.isInteger(priority) || priority < PRIORITY.bulk || priority > PRIORITY.expedited) {
    refuse(`the priority is ${priority}, but has to be a whole number from 0 to 127`);
  }
}

function checkFields({ format, createdAtMs, lifetimeMs, hopLimit }: NewBundle): void {
  if (!(lifetimeMs >= 0 && lifetimeMs <= Number.MAX_SAFE_INTEGER)) {
    refuse(`a lifetime of ${lifetimeMs} ms is not possible`);
  }
  if (format === 'bp4' && lifetimeMs / 1000 > MAX_BP4_FIELD) {
    refuse(`a bp4 lifetime is at most ${MAX_BP4_FIELD} seconds`);
  }
  if (createdAtMs === undefined && !supportsClockless(format)) {
    refuse(`${format} has no age block, so its source needs a clock; bp7 does not`);
  }
  if (hopLimit === undefined) return;
  if (!supportsHopLimit(format)) refuse(`${format} has no hop limit; bp7 and bp7-draft00 have`);
  if (!Number.isInteger(hopLimit) || hopLimit < 1 || hopLimit > MAX_HOP_LIMIT) {
    refuse(`the hop limit is ${hopLimit}, but has to be from 1 to ${MAX_HOP_LIMIT}`);
  }
}

/** The extension blocks and the payload, under a primary block that is not yet complete. */
function withFirstBlocks(request: NewBundle, primary: Primary): Bundle {
  const { format, payload: data, hopLimit } = request;
  const payload: Block = {
    type: PAYLOAD_TYPE,
    number: FORMATS[format].payloadNumber,
    flags: FORMATS[format].blockFlags & BLOCK_FLAG.lastBlock,
    eidReferences: undefined,
    crcType: format === 'bp7' && !isExternal(data) ? 'crc32' : 'none',
    data,
    wire: undefined,
  };
  let bundle: Bundle = { format, primary, blocks: [payload] };
  if (primary.creationTime === 0 && supportsClockless(format)) {
    bundle = addExtension(bundle, 'age', BLOCK_FLAG.replicate, 0);
  }
  if (hopLimit !== undefined) {
    bundle = addExtension(bundle, 'hop-count', BLOCK_FLAG.replicate, { limit: hopLimit, count: 0 });
  }
  return bundle;
}

/** What each format's primary block has beyond the common fields. */
const COMPLETE_PRIMARY: Record<FormatName, (bundle: Bundle) => Primary> = {
  bp6: ({ primary }) => ({ ...primary, custodian: NULL_EID }),
  bp4: ({ primary }) => ({ ...primary, custodian: NULL_EID }),
  // ION rewrites any other CRC type as CRC-16, which would break a BIB over the primary block.
  bp7: ({ primary }) => ({
    ...primary,
    destination: withNameDelimiter(primary.destination),
    source: withNameDelimiter(primary.source),
    reportTo: withNameDelimiter(primary.reportTo),
    crcType: 'crc16',
  }),
  // The inventory is optional, and signed. It is left empty, since security adds blocks later.
  'bp7-draft00': ({ primary }) => ({
    ...primary,
    flags: withCrcBits(primary.flags, 'crc16'),
    crcType: 'crc16',
    inventory: new Uint8Array(0),
  }),
};

/** A new bundle. Throws `BundleEncodeError` for what the format cannot carry. */
export function createBundle(request: NewBundle): Bundle {
  const { format, source, createdAtMs } = request;
  const { codec, timeUnitMs } = FORMATS[format];
  const handling = handlingFor(request);
  checkHandling(request, handling);
  checkFields(request);
  const draft = withFirstBlocks(request, {
    flags: flagsFor(format, handling),
    destination: request.destination,
    source,
    reportTo: request.reportTo ?? (handling.reports.length > 0 ? source : NULL_EID),
    creationTime: createdAtMs === undefined ? 0 : toDtnTime(format, createdAtMs),
    sequence: request.sequence,
    lifetime: Math.ceil(request.lifetimeMs / timeUnitMs),
    fragment: undefined,
    crcType: 'none',
  });
  const bundle = withBlocks({ ...draft, primary: COMPLETE_PRIMARY[format](draft) }, draft.blocks);
  // Writing it now finds an endpoint that the format cannot carry while the sender is still there.
  return { ...bundle, primary: { ...bundle.primary, wire: codec.writePrimary(bundle.primary) } };
}
