export { decodeAdminRecord, encodeAdminRecord } from './admin/admin-record.js';
export { type Reason, REASONS } from './admin/reasons.js';
export type {
  AdminRecord,
  AggregateCustodySignal,
  CustodyFill,
  CustodySignal,
  StatusEvent,
  StatusReport,
  UnknownRecord,
} from './admin/record.js';
export {
  blocksOfKind,
  freeBlockNumber,
  hasBlockFlag,
  newBlock,
  payloadBlock,
  payloadOf,
  replaceBlock,
  withBlocks,
  withData,
  withPayload,
  withPrimary,
} from './blocks.js';
export { checkBundle, type Violation, VIOLATION_CODES, type ViolationCode } from './conformance.js';
export { crcOf } from './crc.js';
export {
  lacksPayloadCrc,
  PAYLOAD_CRC_BYTES,
  payloadCrcAdder,
  type PayloadCrcCheck,
  payloadCrcCheck,
} from './payload-crc.js';
export { createBundle, type NewBundle } from './create.js';
export { bytesLength, isExternal, joinExternal, NO_BYTES, sliceData } from './data.js';
export { decodeAgain, decodeBundle, decodePrimary, detectFormat, toBundleBytes } from './decode.js';
export { decodeBlock, type DecodeBlockOptions, decodeBlocks } from './decode-blocks.js';
export { bundleLength, locatePayload } from './decode-partial.js';
export {
  applyBlockDispositions,
  type UnprocessableBlock,
  unprocessableBlocks,
} from './dispositions.js';
export {
  canonicalEid,
  compileEidPattern,
  type Eid,
  EidError,
  type EidMatcher,
  ipnNumbers,
  isGroupEid,
  isNullEid,
  type NodeId,
  nodeOf,
  NULL_EID,
  parseEid,
  sameEid,
  splitEid,
} from './eid.js';
export { soleNode } from './sole-node.js';
export {
  encodeBlock,
  encodeBundle,
  type EncodedBlock,
  encodedLength,
  type EncodedParts,
  encodeParts,
  encodePrimary,
  encodeToBytes,
} from './encode.js';
export { ByteReader } from './encoding/byte-reader.js';
export { ByteWriter } from './encoding/byte-writer.js';
export { CBOR, CborReader, INDEFINITE } from './encoding/cbor-reader.js';
export { CborWriter } from './encoding/cbor-writer.js';
export { decodeSdnv, encodeSdnv, sdnvLength, writeSdnv } from './encoding/sdnv.js';
export { BundleEncodeError, BundleFormatError, unlessMalformed } from './errors.js';
export {
  addExtension,
  ageMs,
  custodianOf,
  custodiansOf,
  custodyIdOf,
  decodeExtension,
  hopCountOf,
  isExtensionKind,
  nodeEid,
  previousNodeOf,
  withCustodian,
  withDwell,
} from './extensions.js';
export { readCborEid, writeCborEid } from './formats/bp7-eid.js';
export { BLOCK_FLAG, PAYLOAD_TYPE } from './formats/codec.js';
export { readDraft00Eid, writeDraft00Eid } from './formats/draft00-eid.js';
export type { ExtensionKind, ExtensionValues } from './formats/extension-codecs.js';
export {
  type BlockKind,
  blockKind,
  blockType,
  FORMATS,
  isSecurityKind,
  SECURITY_KINDS,
  type SecurityKind,
  supportsClockless,
  supportsCustody,
  supportsHopLimit,
  supportsReports,
} from './formats/table.js';
export {
  canFragment,
  decodeTruncated,
  fragmentAt,
  fragmentBundle,
  largestFragment,
} from './fragment.js';
export { handlingOf } from './handling.js';
export { prepareForHop } from './hop.js';
export {
  bundleId,
  FRAGMENT_SEPARATOR,
  type Subject,
  subjectId,
  subjectOf,
  wholeBundleId,
} from './identity.js';
export {
  MAX_BLOCKS,
  MAX_CBOR_DEPTH,
  MAX_CUSTODY_FILLS,
  MAX_DECODED_BLOCKS,
  MAX_EID_PART_BYTES,
  MAX_EID_REFERENCES,
  MAX_FRAGMENTS,
} from './limits.js';
export {
  type BlobRange,
  type Block,
  type Bundle,
  type BundleBytes,
  type CrcType,
  type Data,
  DIALECT_NAMES,
  type DialectName,
  type ExternalData,
  FORMAT_NAMES,
  type FormatName,
  type FragmentPosition,
  type Handling,
  type Primary,
  PRIORITY,
  REPORT_KINDS,
  type ReportKind,
  type Uint,
} from './model.js';
export { reassemble } from './reassemble.js';
export { remembering } from './remembering.js';
export { isEncrypted, isSecurityTarget } from './security-targets.js';
export { createdAtMs, DTN_EPOCH_MS, fromDtnTime, lifetimeMs } from './time.js';
export { hasFlag, lowBits, MAX_UINT, toUint, withFlag } from './uint.js';
