/** Blocks in a bundle that passes `checkBundle`, besides the primary block. */
export const MAX_BLOCKS = 256;

/** Blocks that the decoder reads. It is higher, so that a node can add its own to any bundle. */
export const MAX_DECODED_BLOCKS = 1024;

/** EID references in all the blocks of a bp6 bundle together. */
export const MAX_EID_REFERENCES = 1024;

/** Bytes in a scheme name or a scheme-specific part (RFC 5050 §4.4). */
export const MAX_EID_PART_BYTES = 1023;

/** Arrays, maps and tags inside one another, in a CBOR item that is skipped unread. */
export const MAX_CBOR_DEPTH = 32;

/** Bytes in an SDNV: the ten of 2^64-1, and room for senders that pad to a fixed width. */
export const MAX_SDNV_BYTES = 16;

/** Runs of custody IDs in one aggregate custody signal. */
export const MAX_CUSTODY_FILLS = 65_536;

/** Pieces that `fragmentBundle` cuts one bundle into. */
export const MAX_FRAGMENTS = 65_536;
