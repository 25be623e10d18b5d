import { ApplicationServiceService, type Delivery as DeliveryMessage } from '@caravan/contracts';
import type { Connection } from './connection.js';
import { CaravanError } from './errors.js';

/** Names a registration. */
export interface RegistrationName {
  readonly endpoint: string;
  /** Tells the registrations of one endpoint apart. Default: the empty name. */
  readonly name?: string | undefined;
}

/** A bundle for an application. The node keeps it until it is acknowledged. */
export interface Delivery {
  readonly id: string;
  readonly format: string;
  readonly source: string;
  readonly destination: string;
  /** 0 if the source has no clock. */
  readonly createdAtMs: number;
  readonly receivedAtMs: number;
  /** The security sources whose signatures or MACs this node verified. */
  readonly signers: readonly string[];
  /** Whether the payload arrived encrypted. */
  readonly encrypted: boolean;
  /** Whether the last hop was authenticated. */
  readonly hopAuthenticated: boolean;
  /** The payload is an administrative record, such as a status report. */
  readonly administrative: boolean;
  /** The sender asks the application to answer. */
  readonly applicationAck: boolean;
  readonly payloadBytes: number;
  /** The payload, a chunk at a time. Read it before acknowledging. */
  chunks(): AsyncIterable<Uint8Array>;
  /** The whole payload in memory. */
  bytes(): Promise<Buffer>;
  /** Resolves once the node has recorded that it is not to be delivered again. */
  acknowledge(): Promise<void>;
}

/** Goes on from where it was after an outage. */
async function* download(
  connection: Connection,
  registration: RegistrationName,
  message: DeliveryMessage,
  receipt: () => string,
): AsyncGenerator<Uint8Array> {
  if (message.payload.length === message.payloadBytes) return yield message.payload;
  let offset = 0;
  const rest = connection.follow(ApplicationServiceService.download, () => ({
    ...registration,
    receipt: receipt(),
    offset,
  }));
  for await (const { chunk } of rest) {
    offset += chunk.length;
    yield chunk;
  }
  if (offset !== message.payloadBytes) {
    throw new CaravanError('DATA_LOSS', `${message.id} ended after ${offset} bytes`);
  }
}

export function deliveryOf(
  connection: Connection,
  registration: RegistrationName,
  message: DeliveryMessage,
  handle: { receipt(): string; acknowledge(): Promise<void> },
): Delivery {
  const chunks = (): AsyncIterable<Uint8Array> =>
    download(connection, registration, message, handle.receipt);
  return {
    id: message.id,
    format: message.format,
    source: message.source,
    destination: message.destination,
    createdAtMs: message.createdAtMs,
    receivedAtMs: message.receivedAtMs,
    signers: message.protection?.signers ?? [],
    encrypted: message.protection?.encrypted ?? false,
    hopAuthenticated: message.protection?.hopAuthenticated ?? false,
    administrative: message.administrative,
    applicationAck: message.applicationAck,
    payloadBytes: message.payloadBytes,
    chunks,
    async bytes() {
      const parts: Uint8Array[] = [];
      for await (const part of chunks()) parts.push(part);
      return Buffer.concat(parts);
    },
    acknowledge: handle.acknowledge,
  };
}
