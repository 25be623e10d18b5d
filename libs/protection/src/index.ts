export { PAYLOAD_TYPE, SECURITY_KINDS, type SecurityKind } from '@caravan/bundle';
export { carriedRange, contains, coversPayload, overlaps } from './coverage.js';
export { describeBytes, PRIMARY_INDEX } from './description.js';
export type { DescribedItem, SecurityDescription } from './description.js';
export { Findings, passed } from './findings.js';
export { DEFAULT_LIMITS, PRIMARY_TYPE } from './operation.js';
export type {
  Check,
  Decision,
  FailureAction,
  Fault,
  Limits,
  Operation,
  PayloadRange,
  Receiver,
  Target,
} from './operation.js';
export {
  failure,
  refuse,
  refuseFor,
  SECURITY_REASON_CODES,
  securityReasonCode,
} from './outcome.js';
export type { Accepted, Failure, Processed, Reason, Refusal, Secured } from './outcome.js';
