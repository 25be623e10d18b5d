import { EidError } from '@caravan/bundle';
import { CryptoUnavailableError } from '@caravan/crypto';
import { DocumentError } from '@caravan/documents';
import type { Logger } from '@caravan/platform';
import { status, type StatusObject } from '@grpc/grpc-js';
import { Asn1Error } from '../asn1.js';
import { Refusal } from '../management/refusal.js';

/** They travel in a header. */
const MAX_DETAILS_LENGTH = 1500;

function codeOf(error: unknown): status {
  if (error instanceof Refusal) return status[error.code];
  if (error instanceof CryptoUnavailableError) return status.UNAVAILABLE;
  const isBadInput = [DocumentError, Asn1Error, EidError].some((kind) => error instanceof kind);
  return isBadInput ? status.INVALID_ARGUMENT : status.INTERNAL;
}

export function statusOf(error: unknown, log: Logger): Partial<StatusObject> {
  const code = codeOf(error);
  if (code === status.INTERNAL) log.error({ err: error }, 'a call failed');
  return { code, details: (error as Error).message.slice(0, MAX_DETAILS_LENGTH) };
}
