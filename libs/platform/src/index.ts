export type { Audit, AuditEvent } from './audit.js';
export {
  BATCH_BYTES,
  BlobMissingError,
  blobsOf,
  BlobStore,
  BlobWriter,
  chunksIn,
  INLINE_PAYLOAD_BYTES,
  isBlobId,
} from './blobs.js';
export { Bus, BusCallError, InvalidRequestError } from './bus/bus.js';
export type { Caller, Contract, Handlers, Serving } from './bus/bus.js';
export { busOptions } from './bus/connect.js';
export { BUS_ROLES, BusNames, SERVICE_NAMES, subjectToken, UNTOUCHED_MS } from './bus/layout.js';
export type { BusRole, ServiceName } from './bus/layout.js';
export { isLostRace } from './bus/lost-race.js';
export { hasNoResponders, isBusOutage } from './bus/outage.js';
export { busAddress, busLeavesLoopback, isLoopback } from './bus/servers.js';
export { ensureStream, streamApi } from './bus/streams.js';
export { parseConsoleUrl } from './config/console.js';
export {
  SCHEMES as LINK_SCHEMES,
  parseLinkUrl,
  type LinkScheme,
  type LinkUrl,
} from './config/link-url.js';
export {
  checkConfig,
  isOwnEndpoint,
  loadConfig,
  ownIdFor,
  resolvePath,
  withoutBlanks,
} from './config/load.js';
export type { Config } from './config/load.js';
export { configSchema } from './config/schema.js';
export { parseMetricsAddress } from './config/telemetry.js';
export {
  formatAddress,
  parseAddress,
  parseByteSize,
  parseDurationMs,
  type Address,
} from './config/notation.js';
export { openContext } from './context.js';
export type { RunningService, ServiceContext, StartService } from './context.js';
export { messageOf } from './error-message.js';
export { holdLease } from './lease.js';
export { createLogger, type LogDestination, type Logger } from './log.js';
export { PayloadRoom } from './payload-room.js';
export { RateLimit } from './rate-limit.js';
export { pause, retryUntil } from './retry.js';
export { runService, type ServiceOptions } from './run-service.js';
export { SequenceSource } from './sequence.js';
export { SharedRecord } from './shared-record.js';
export { Slots } from './slots.js';
export { prometheusAddress } from './telemetry/environment.js';
export { gauge, Stopwatch, type Reading } from './telemetry/instruments.js';
export { serveMetrics } from './telemetry/scrape-server.js';
export {
  concludeBatch,
  follow,
  followBatch,
  startTrace,
  traceFields,
  withTrace,
} from './telemetry/spans.js';
export type { BundleSpan, Carrier, Facts } from './telemetry/spans.js';
export { startTelemetry, type Telemetry } from './telemetry/start.js';
export { Alarms, Tallies } from './vitals.js';
export { nodeRecordFile, readNodeRecord } from './host/node-record.js';
export type { NodeRecord, ProcessRecord } from './host/node-record.js';
export { checkPort, reservePort, type Reservation, type Transport } from './host/ports.js';
export {
  findNatsServer,
  findProgram,
  findSoftHsm,
  natsCanFlush,
  unpackedRoot,
} from './host/programs.js';
export type { NatsServer } from './host/programs.js';
