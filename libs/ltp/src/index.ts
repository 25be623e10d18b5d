export type { Budget, Delivery } from './reception.js';
export { decodeSegment, encodeSegment, isFromSender, LtpFormatError } from './segment.js';
export type { CancelReason, DataSegment, Range, ReportSegment, Segment } from './segment.js';
export type { LinkCues, SpanSettings } from './session.js';
export { Span, type SpanClient } from './span.js';
export type { TransmissionResult } from './transmission.js';
