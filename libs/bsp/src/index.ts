export { addBabs, authenticateHop, babOverheadBytes, withoutBabs } from './bab.js';
export { canonicalForm } from './canonical.js';
export { describeBsp } from './describe.js';
export { addEsb } from './esb.js';
export { bspOperations } from './layers.js';
export { securityDestinations } from './paths.js';
export { addPcb } from './pcb.js';
export { addPib } from './pib.js';
export { processBsp } from './reception.js';
export type {
  BabKey,
  BabRequest,
  EsbRequest,
  Hop,
  PcbRequest,
  PibRequest,
  Recipient,
} from './requests.js';
