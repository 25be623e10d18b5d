export { carriedRange, coversPayload } from './coverage.js';
export {
  DEFAULT_LIMITS,
  PAYLOAD_TYPE,
  PRIMARY_INDEX,
  PRIMARY_TYPE,
  SECURITY_KINDS,
} from './operation.js';
export type {
  Check,
  Decision,
  DescribedItem,
  FailureAction,
  Limits,
  Operation,
  PayloadRange,
  Receiver,
  SecurityDescription,
  SecurityKind,
  Target,
} from './operation.js';
export { refuse, refuseFor, SECURITY_REASON_CODES, securityReasonCode } from './outcome.js';
export type { Accepted, Fault, Processed, Reason, Refusal, Secured } from './outcome.js';
