import type { Relay } from '../area.js';

/** The areas of the API that other services answer. */
export const RELAYS: readonly Relay[] = [];
