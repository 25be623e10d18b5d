import { ByteReader, ByteWriter, encodeSdnv, NO_BYTES, type Data, type Eid } from '@caravan/bundle';
import { masked, u32, withLength } from '../bytes.js';
import { DRAFT_01 } from '../dialects.js';
import { wholeRange } from '../extent.js';
import type { Layout, Signed } from '../layout.js';
import { BLOCK_TYPE, type Asb, type Contents, type Items } from '../security-block.js';
import { rangeBytes } from './items.js';
import { readCounted, readRange } from './reading.js';

/** Draft 01 Figure 3. */
const HAS = {
  source: 0x8000,
  destination: 0x4000,
  parameters: 0x2000,
  correlator: 0x1000,
  result: 0x0800,
};
const SUITE_MASK = 0x07ff;
const IV_BYTES = 16;
/** §3.2.2, without the version byte. */
const PRIMARY_FLAG_MASK = 0x1e031f;
const HEADER_FLAG_MASK = 0x17;

type Fields = Pick<Contents, 'parameters' | 'result'>;

/** Draft 01 has no items: each ciphersuite of §4 says what its two fields hold. */
function asItems(
  type: number,
  parameters: Uint8Array | undefined,
  result: Uint8Array | undefined,
): Fields {
  if (type === BLOCK_TYPE.bab) {
    return {
      parameters: parameters && { keyInformation: [parameters] },
      result: result && { signature: result },
    };
  }
  if (type === BLOCK_TYPE.pib) {
    return {
      parameters: parameters && { range: readRange(parameters) },
      result: result && { signature: result },
    };
  }
  if (parameters === undefined) return { result: result && { encapsulated: result } };
  return {
    parameters: { iv: parameters.subarray(0, IV_BYTES), keyInformation: result && [result] },
  };
}

function asFields(
  type: number,
  parameters: Items = {},
  result: Items = {},
): (Uint8Array | undefined)[] {
  const key = parameters.keyInformation?.[0];
  if (type === BLOCK_TYPE.pcb) return [parameters.iv, key ?? result.encapsulated];
  return [key ?? rangeBytes(parameters.range), result.signature];
}

function readAsh(type: number, data: Uint8Array): Asb {
  const reader = new ByteReader(data, 'security header');
  const id = reader.fixed(2, 'ciphersuite ID');
  const eid = (field: string): Eid => reader.utf8(reader.sdnvSize(`${field} length`), field) as Eid;
  const correlator = id & HAS.correlator ? reader.sdnv('correlator') : undefined;
  const parameterBytes = id & HAS.parameters ? readCounted(reader, 'parameters') : undefined;
  const source = id & HAS.source ? eid('security source') : undefined;
  const destination = id & HAS.destination ? eid('security destination') : undefined;
  const resultBytes = id & HAS.result ? readCounted(reader, 'result') : undefined;
  reader.end('its last field');
  return {
    suite: id & SUITE_MASK,
    suiteFlags: id & ~SUITE_MASK,
    source,
    destination,
    inlineEids: NO_BYTES,
    inheritedEids: [],
    correlator,
    parameterBytes,
    resultBytes,
    ...asItems(type, parameterBytes, resultBytes),
  };
}

function writeAsh(type: number, contents: Contents): Uint8Array {
  const { source, destination, correlator } = contents;
  const [parameters, result] = asFields(type, contents.parameters, contents.result);
  const id =
    contents.suite |
    (source ? HAS.source : 0) |
    (destination ? HAS.destination : 0) |
    (parameters ? HAS.parameters : 0) |
    (correlator === undefined ? 0 : HAS.correlator) |
    (result ? HAS.result : 0);
  const writer = new ByteWriter().fixed(2, id);
  if (correlator !== undefined) writer.sdnv(correlator);
  for (const field of [
    parameters,
    source && Buffer.from(source),
    destination && Buffer.from(destination),
    result,
  ]) {
    if (field) writer.counted(field);
  }
  return writer.finish();
}

/** Draft 01 §3.2.2 and Figure 4. */
function mutableForm({ bundle, current, blocks, range }: Signed): Data[] {
  const { primary } = bundle;
  const opening = new ByteWriter()
    .byte(4)
    .fixed(3, masked(primary.flags, PRIMARY_FLAG_MASK))
    .finish();
  const rest = Buffer.concat([
    ...[primary.destination, primary.source, primary.reportTo].flatMap((eid) =>
      withLength(Buffer.from(eid)),
    ),
    ...[primary.creationTime, primary.sequence, primary.lifetime].map((value) =>
      u32(Number(value)),
    ),
    ...(range ? [encodeSdnv(range.offset), encodeSdnv(wholeRange(bundle).length)] : []),
  ]);
  const form: Data[] = [opening, u32(opening.length + 4 + rest.length), rest];
  for (const { block, asb } of blocks) {
    const { type, flags, data } = block;
    form.push(
      new ByteWriter().byte(type).byte(masked(flags, HEADER_FLAG_MASK)).sdnv(data.length).finish(),
    );
    const omitted = block === current ? (asb?.resultBytes?.length ?? 0) : 0;
    form.push(data instanceof Uint8Array ? data.subarray(0, data.length - omitted) : data);
  }
  return form;
}

/** draft-irtf-dtnrg-bundle-security-01. */
export const BP4: Layout = {
  suiteNames: { bab: 'BAH-HMAC', pib: 'PSH-RSA-SHA256', pcb: 'CH-RSA-AES-PAYLOAD-PSH' },
  cipher: 'aes-cbc',
  babNamesSource: true,
  dialect: () => DRAFT_01,
  read: ({ type }, data) => readAsh(type, data),
  write: ({ type, flags }, contents) => ({
    type,
    flags,
    crcType: 'none',
    data: writeAsh(type, contents),
  }),
  mutableForm,
};
