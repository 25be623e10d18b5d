import type { KeySelector, NewContentKey, WrappedContentKey } from '@caravan/crypto';
import type { SecurityRequest } from '../requests.js';

/** RFC 9173 §3.5 and §4.5: the long-term key itself, or a content key that it wraps. */
export function sendingKey(
  request: SecurityRequest,
  lengthBytes: number,
): KeySelector | NewContentKey {
  if (!request.wrap) return request.key;
  return { wrapping: 'aes-kw', recipients: [request.key], lengthBytes, reuse: request.reuse };
}

export function receivingKey(
  key: KeySelector,
  wrapped: Uint8Array | undefined,
): KeySelector | WrappedContentKey {
  return wrapped ? { wrapping: 'aes-kw', wrapped, recipient: key } : key;
}
