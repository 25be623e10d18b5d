import { ByteReader, ByteWriter, hasFlag, type Eid } from '@caravan/bundle';
import type { Asb, Contents } from '../security-block.js';
import { readItems, writeItems } from './items.js';
import { readCounted } from './reading.js';

/** RFC 6257 Figure 3. */
const HAS = { result: 0x01, correlator: 0x02, parameters: 0x04, destination: 0x08, source: 0x10 };

/** RFC 6257 §2.1. The formats differ in where `nextEid` finds security source and destination. */
export function readAsb(
  data: Uint8Array,
  nextEid: (reader: ByteReader, field: string) => Eid,
  inheritedEids: readonly Eid[],
): Asb {
  const reader = new ByteReader(data, 'security block');
  const suite = reader.sdnvSize('ciphersuite ID');
  const suiteFlags = reader.sdnv('ciphersuite flags');
  const eidsAt = reader.position;
  const source = hasFlag(suiteFlags, HAS.source) ? nextEid(reader, 'security source') : undefined;
  const destination = hasFlag(suiteFlags, HAS.destination)
    ? nextEid(reader, 'security destination')
    : undefined;
  const inlineEids = data.subarray(eidsAt, reader.position);
  const correlator = hasFlag(suiteFlags, HAS.correlator) ? reader.sdnv('correlator') : undefined;
  const parameterBytes = hasFlag(suiteFlags, HAS.parameters)
    ? readCounted(reader, 'parameters')
    : undefined;
  const resultBytes = hasFlag(suiteFlags, HAS.result) ? readCounted(reader, 'result') : undefined;
  reader.end('its last field');
  return {
    suite,
    suiteFlags,
    source,
    destination,
    inlineEids,
    inheritedEids,
    correlator,
    parameterBytes,
    resultBytes,
    parameters: parameterBytes && readItems(parameterBytes, 'security parameters'),
    result: resultBytes && readItems(resultBytes, 'security result'),
  };
}

export function writeAsb(
  contents: Contents,
  putEid: (writer: ByteWriter, eid: Eid) => void,
): Uint8Array {
  const { source, destination, correlator, parameters, result } = contents;
  const flags =
    (source ? HAS.source : 0) |
    (destination ? HAS.destination : 0) |
    (parameters ? HAS.parameters : 0) |
    (correlator === undefined ? 0 : HAS.correlator) |
    (result ? HAS.result : 0);
  const writer = new ByteWriter().sdnv(contents.suite).sdnv(flags);
  if (source) putEid(writer, source);
  if (destination) putEid(writer, destination);
  if (correlator !== undefined) writer.sdnv(correlator);
  if (parameters) writer.counted(writeItems(parameters));
  if (result) writer.counted(writeItems(result));
  return writer.finish();
}
