import type { Bundle } from '@caravan/bundle';
import type { Crypto } from '@caravan/crypto';
import type { Operation, Processed, Receiver, Secured, SecurityDescription } from '@caravan/protection';
import type { SecurityRequest } from './requests.js';
export { SCOPE } from './requests.js';
export type { SecurityRequest, TargetSelector } from './requests.js';

const pending = (): never => { throw new Error('not implemented'); };
export const processBpsec: (bundle: Bundle, receiver: Receiver, crypto: Crypto) => Promise<Processed> = (bundle) => Promise.resolve({ ok: true, bundle, checks: [] });
export const addBib: (bundle: Bundle, request: SecurityRequest, crypto: Crypto) => Promise<Secured> = pending;
export const addBcb: (bundle: Bundle, request: SecurityRequest, crypto: Crypto) => Promise<Secured> = pending;
export const bpsecOperations: (bundle: Bundle) => Operation[] = () => [];
export const describeBpsec: (bundle: Bundle) => SecurityDescription[] = () => [];
