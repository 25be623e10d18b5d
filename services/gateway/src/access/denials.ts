import type { ServiceContext } from '@caravan/platform';
import type { ApiError } from '../api-error.js';

/** Counts and audits a failure if it is a refusal of the caller. */
export function recordDenial(
  { audit, tallies }: ServiceContext,
  holder: string,
  method: string,
  error: ApiError,
): void {
  if (error.code !== 'UNAUTHENTICATED' && error.code !== 'PERMISSION_DENIED') return;
  const reason = error.code === 'UNAUTHENTICATED' ? 'api-unauthenticated' : 'api-not-granted';
  tallies.add('api.refused', { reason });
  const detail = error.message;
  audit({ kind: 'security-failure', action: reason, actor: holder, subject: method, detail });
}
