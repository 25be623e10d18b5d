import { type Eid, isUri, splitEid } from '../eid.js';
import type { CborReader } from '../encoding/cbor-reader.js';
import type { CborWriter } from '../encoding/cbor-writer.js';
import type { Block, Uint } from '../model.js';
import { readCborEid, writeCborEid } from './bp7-eid.js';
import { readEidPart } from './dictionary.js';
import { readDraft00Eid, writeDraft00Eid } from './draft00-eid.js';

/** What each extension block that we act on holds. */
export interface ExtensionValues {
  'previous-node': Eid;
  custodian: Eid;
  /** In the time unit of the format. */
  age: Uint;
  'hop-count': { readonly limit: Uint; readonly count: Uint };
  'custody-id': { readonly id: number; readonly custodian: Eid };
  'class-of-service': {
    readonly serviceFlags: Uint;
    readonly serviceClass: number;
    readonly ordinal: Uint;
    readonly label: Uint;
  };
}

export type ExtensionKind = keyof ExtensionValues;

export interface ExtensionCodec<T> {
  read(reader: CborReader, block: Block): T;
  write(writer: CborWriter, value: T): unknown;
}

export type ExtensionCodecs = {
  readonly [K in ExtensionKind]?: ExtensionCodec<ExtensionValues[K]>;
};

export const BP6_EXTENSIONS: ExtensionCodecs = {
  // RFC 6259 §2: one EID reference and no data, or two null-terminated strings.
  'previous-node': {
    read: (reader, block) =>
      block.eidReferences?.[0] ??
      (`${readEidPart(reader, 'scheme')}:${readEidPart(reader, 'SSP')}` as Eid),
    write: (writer, eid) => writer.raw(Buffer.from(`${splitEid(eid).join('\0')}\0`)),
  },
  // The custody transfer enhancement block, which aggregate custody signals refer to.
  'custody-id': {
    read(reader) {
      const id = reader.sdnvSize('custody ID');
      const start = reader.position;
      const custodian = reader.utf8(reader.remaining, 'custodian') as Eid;
      if (!isUri(custodian)) reader.fail('custodian', 'is not an endpoint ID', start);
      return { id, custodian };
    },
    write: (writer, { id, custodian }) => writer.sdnv(id).raw(Buffer.from(custodian)),
  },
};

/** RFC 9171 §4.4, and ION's private class-of-service block. */
export const BP7_EXTENSIONS: ExtensionCodecs = {
  'previous-node': { read: (reader) => readCborEid(reader, 'node ID'), write: writeCborEid },
  age: { read: (reader) => reader.uint('age'), write: (writer, age) => writer.uint(age) },
  'hop-count': {
    read(reader) {
      const length = reader.tuple(2, 'array');
      const hops = { limit: reader.uint('hop limit'), count: reader.uint('hop count') };
      reader.endArray(length, 'array');
      return hops;
    },
    write: (writer, { limit, count }) => writer.array(2).uint(limit).uint(count),
  },
  'class-of-service': {
    read(reader) {
      const length = reader.tuple(4, 'array');
      const service = {
        serviceFlags: reader.uint('flags'),
        serviceClass: reader.uintSize('class'),
        ordinal: reader.uint('ordinal'),
        label: reader.uint('label'),
      };
      reader.endArray(length, 'array');
      return service;
    },
    write: (writer, { serviceFlags, serviceClass, ordinal, label }) =>
      writer.array(4).uint(serviceFlags).uint(serviceClass).uint(ordinal).uint(label),
  },
};

const DRAFT00_NODE_ID: ExtensionCodec<Eid> = {
  read: (reader) => readDraft00Eid(reader, 'node ID'),
  write: writeDraft00Eid,
};

/** draft-ietf-dtn-bpbis-00 §4.6. */
export const DRAFT00_EXTENSIONS: ExtensionCodecs = {
  custodian: DRAFT00_NODE_ID,
  'previous-node': DRAFT00_NODE_ID,
  age: { read: (reader) => reader.sdnv('age'), write: (writer, age) => writer.sdnv(age) },
  'hop-count': {
    read: (reader) => ({ limit: reader.sdnv('hop limit'), count: reader.sdnv('hop count') }),
    write: (writer, { limit, count }) => writer.sdnv(limit).sdnv(count),
  },
};
