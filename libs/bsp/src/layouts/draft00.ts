import { NO_BYTES, readDraft00Eid, writeDraft00Eid } from '@caravan/bundle';
import { u64 } from '../bytes.js';
import { DIALECTS, type Dialect } from '../dialects.js';
import type { Layout } from '../layout.js';
import { readAsb, writeAsb } from './asb.js';
import { BP6 } from './bp6.js';
import { rfc6257Form } from './mutable-form.js';

/** Draft §4.2: all but the fragment flag, the CRC type and the reserved bits. */
const PRIMARY_FLAG_MASK = 0x3ffc1fe;
/** Draft §4.3 reserves the bit that marks EID references in RFC 5050. */
const DIALECT: Dialect = { ...DIALECTS.rfc, blockFlagMask: 0x37 };

/** RFC 6257's blocks in draft-ietf-dtn-bpbis-00, which has no dictionary and numbers its blocks. */
export const DRAFT00: Layout = {
  suiteNames: BP6.suiteNames,
  cipher: 'aes-gcm',
  babNamesSource: false,
  dialect: () => DIALECT,
  read: (_, data) => readAsb(data, readDraft00Eid, []),
  write: ({ type, number, flags }, contents) => ({
    type,
    number,
    flags,
    crcType: 'none',
    data: writeAsb(contents, writeDraft00Eid),
  }),

  mutableForm(signed, dialect) {
    const { inventory = NO_BYTES } = signed.bundle.primary;
    const ending = [u64(inventory.length), inventory];
    return rfc6257Form(signed, { version: 7, flagMask: PRIMARY_FLAG_MASK, ending }, dialect);
  },
};
