import { BundleEncodeError, EidError } from '@caravan/bundle';
import { BusCallError, isBusOutage, InvalidRequestError } from '@caravan/platform';
import { status } from '@grpc/grpc-js';

/** The name of a gRPC status code. */
export type ApiErrorCode = Exclude<keyof typeof status, 'OK'>;

/** A failure whose message is meant for the caller. */
export class ApiError extends Error {
  override readonly name = 'ApiError';

  constructor(
    readonly code: ApiErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export const invalid = (message: string): ApiError => new ApiError('INVALID_ARGUMENT', message);

/** Says what any failure means to a caller. */
export function toApiError(cause: unknown): ApiError {
  if (cause instanceof ApiError) return cause;
  if (!(cause instanceof Error)) return new ApiError('INTERNAL', String(cause));
  if ([InvalidRequestError, EidError, BundleEncodeError].some((kind) => cause instanceof kind)) {
    return new ApiError('INVALID_ARGUMENT', cause.message, { cause });
  }
  if (cause instanceof BusCallError) return new ApiError('UNAVAILABLE', cause.message, { cause });
  if (isBusOutage(cause)) {
    return new ApiError('UNAVAILABLE', `the bus does not answer: ${cause.message}`, { cause });
  }
  // The answer of another gRPC service, which a relay passes on.
  if ('details' in cause && 'code' in cause && typeof cause.code === 'number') {
    return new ApiError(status[cause.code] as ApiErrorCode, String(cause.details), { cause });
  }
  return new ApiError('INTERNAL', cause.message, { cause });
}
