import { BLOCK_FLAG, withFlag, type Eid } from '@caravan/bundle';
import { u64 } from '../bytes.js';
import { DIALECTS } from '../dialects.js';
import type { Layout } from '../layout.js';
import { readAsb, writeAsb } from './asb.js';
import { rfc6257Form } from './mutable-form.js';

/** RFC 6257 itself. Security source and destination are the first of a block's EID references. */
export const BP6: Layout = {
  suiteNames: {
    bab: 'BAB-HMAC',
    pib: 'PIB-RSA-SHA256',
    pcb: 'PCB-RSA-AES128-PAYLOAD-PIB-PCB',
    esb: 'ESB-RSA-AES128-EXT',
  },
  cipher: 'aes-gcm',
  babNamesSource: false,
  dialect: (name) => DIALECTS[name ?? 'rfc'],

  read(block, data) {
    const references = [...(block.eidReferences ?? [])];
    return readAsb(
      data,
      (reader, field) => references.shift() ?? reader.fail(field, 'has no EID reference'),
      references,
    );
  },

  write({ type, flags, eidReferences: inherited = [] }, contents) {
    const references: Eid[] = [];
    const data = writeAsb(contents, (_, eid) => references.push(eid));
    references.push(...inherited);
    const cites = references.length > 0;
    return {
      type,
      flags: withFlag(flags, BLOCK_FLAG.eidReferences, cites),
      eidReferences: cites ? references : undefined,
      crcType: 'none',
      data,
    };
  },

  mutableForm(signed, dialect) {
    // DTN2 means to read the fragment's position here, but reads its destination's scheme name.
    const stray =
      signed.range && dialect.coversDictionaryStart
        ? signed.bundle.primary.destination.slice(0, 2)
        : '';
    const ending = [...Buffer.from(stray)].map(u64);
    return rfc6257Form(signed, { version: 6, flagMask: 0x7c1be, ending }, dialect);
  },
};
