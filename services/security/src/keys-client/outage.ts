import { CryptoUnavailableError } from '@caravan/crypto';
import type { ServiceError } from '@grpc/grpc-js';

/** A call that fails as a whole says nothing about any bundle in it, so they all wait. */
export function outage(cause: unknown): CryptoUnavailableError {
  const { details, message } = cause as Partial<ServiceError>;
  return new CryptoUnavailableError(`the key service is away: ${details || message}`, { cause });
}
