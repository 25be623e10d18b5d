import type { SecurityContext } from '../context.js';
import { BCB_AES_GCM } from './bcb-aes-gcm.js';
import { BIB_HMAC_SHA2 } from './bib-hmac-sha2.js';

/** The first of each kind is the default. */
export const SECURITY_CONTEXTS: readonly SecurityContext[] = [BIB_HMAC_SHA2, BCB_AES_GCM];

export function findContext(
  kind: SecurityContext['kind'],
  id: number | undefined,
  contexts = SECURITY_CONTEXTS,
): SecurityContext | undefined {
  return contexts.find(
    (context) => context.kind === kind && (id === undefined || context.id === id),
  );
}
