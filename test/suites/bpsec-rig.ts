import { addBcb, addBib } from '@caravan/bpsec';
import { KEYS } from './rfc9173-examples.js';
import { secrets } from './rig.js';

export const crypto = secrets(KEYS);
export const source = 'ipn:2.1';
export const bib = (bundle, more = {}) =>
  addBib(bundle, { source, key: { name: 'hmac' }, ...more }, crypto);
export const bcb = (bundle, more = {}) =>
  addBcb(bundle, { source, key: { name: 'aes256' }, ...more }, crypto);
export const as = (role, decision = {}, rest = {}) => ({
  decide: () => ({ role, key: {}, ...decision }),
  ...rest,
});
