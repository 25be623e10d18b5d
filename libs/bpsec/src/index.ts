export { decodeAsb, encodeAsb } from './asb.js';
export type { Asb, Field, OtherValue, TargetResults } from './asb.js';
export type {
  Applied,
  Checked,
  Received,
  SecurityContext,
  Subject,
  TargetBlock,
} from './context.js';
export { SECURITY_CONTEXTS } from './contexts/index.js';
export { describeBpsec } from './describe.js';
export { processBpsec } from './reception.js';
export { SCOPE } from './requests.js';
export type { SecurityRequest, TargetSelector } from './requests.js';
export { bpsecOperations } from './security-blocks.js';
export { addBcb, addBib } from './source.js';
