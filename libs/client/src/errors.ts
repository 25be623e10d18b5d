import { status, type ServiceError } from '@grpc/grpc-js';

/** The name of a gRPC status code. */
export type ErrorCode = Exclude<keyof typeof status, 'OK'>;

/** A call that failed. `UNAVAILABLE` means that the node stayed away for the client's patience. */
export class CaravanError extends Error {
  override readonly name: string = 'CaravanError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The node did not take a bundle. */
export class SendError extends CaravanError {
  override readonly name = 'SendError';

  constructor(
    code: ErrorCode,
    /** A short fixed word, such as `not-granted`. */
    readonly reason: string,
    message: string,
  ) {
    super(code, message);
  }
}

/** No connection could be made, so the call had no effect. */
export class UnreachableError extends CaravanError {
  override readonly name = 'UnreachableError';

  constructor(message: string, options?: ErrorOptions) {
    super('UNAVAILABLE', message, options);
  }
}

const NEVER_SENT = /^(No connection established|Name resolution failed|Channel closed before)/;
const BAD_CERTIFICATE = /certificate|unknown ca/i;

export function fromGrpc(cause: ServiceError, address: string): CaravanError {
  if (cause.code !== status.UNAVAILABLE || !NEVER_SENT.test(cause.details)) {
    return new CaravanError(status[cause.code] as ErrorCode, cause.details, { cause });
  }
  const why = /Last error: (?:Error: )?(.*?)\.?\s*(Resolution note.*)?$/s.exec(cause.details)?.[1];
  if (why !== undefined && BAD_CERTIFICATE.test(why)) {
    const message = `the credentials are not those of the node at ${address} (${why})`;
    return new CaravanError('UNAUTHENTICATED', message, { cause });
  }
  const silent = cause.details.startsWith('Channel closed') ? 'no handshake' : cause.details;
  return new UnreachableError(`no node answers at ${address} (${why ?? silent})`, { cause });
}

/** Whether waiting may cure it. */
export function isOutage(error: unknown): boolean {
  if (!(error instanceof CaravanError)) return false;
  if (error.code === 'UNAVAILABLE' || error.code === 'DEADLINE_EXCEEDED') return true;
  // How a stream ends when its server dies.
  return (
    (error.code === 'INTERNAL' || error.code === 'CANCELLED') &&
    /RST_STREAM|Call cancelled/.test(error.message)
  );
}
