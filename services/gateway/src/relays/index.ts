import type { Relay } from '../area.js';
import { contactsRelay } from './contacts.js';
import { keysRelay } from './keys.js';
import { policyRelay } from './policy.js';

/** The areas of the API that other services answer. */
export const RELAYS: readonly Relay[] = [contactsRelay, keysRelay, policyRelay];
