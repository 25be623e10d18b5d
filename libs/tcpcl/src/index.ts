export { TcpclError } from './messages.js';
export type { EndReason, Message, Refusal } from './messages.js';
export type { TcpclOptions } from './negotiation.js';
export { MessageReader, type MessageSink } from './reader.js';
export { TcpclSession } from './session.js';
export { StcpSession, type StcpOptions } from './stcp.js';
export type {
  Answer,
  Arrival,
  Closure,
  Departed,
  SessionEvents,
  SessionTimes,
  StreamSession,
  Terms,
} from './stream-session.js';
export { SLOWEST_LINK_BYTES_PER_MS } from './transmission.js';
